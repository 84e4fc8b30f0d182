"""What a command writes for people: HTML pages, charts and CSV files. It imports `evaluation`."""
