"""What a site adds to the paper's model: its fields, its bill, and its part of a step. It imports `model` alone."""
