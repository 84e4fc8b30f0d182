"""From what the readers return to days. It imports `tables`, `series`, `model` and `days`."""
