"""The benchmark: its runs, their summaries, the published results, and the check. It imports `evaluation`."""
