"""Finding policies by name, comparing them, and recording their episodes. It imports `agent`."""
