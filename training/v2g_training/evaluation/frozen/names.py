"""The tasks by name. It loads nothing heavy, so that the command's help can list them."""

TASKS = ("paper", "congested", "workplace", "fleet", "office", "apartments", "campus", "depot")
"""Each has the days of the preset with its name."""
VERSION = 1
AS_SCENARIOS = "benchmark:"
"""Before a task's name, where a command takes a scenario file."""
