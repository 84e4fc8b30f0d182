"""The benchmark's tasks, whose days ship with the package and never change. It imports `model`."""
