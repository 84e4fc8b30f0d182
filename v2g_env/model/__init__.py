"""The published model: a day's data, a schedule's cost, and one step of the physics. It imports `_support`."""
