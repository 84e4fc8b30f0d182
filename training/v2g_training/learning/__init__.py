"""Training: recipes, learners, the loop and its run folder. It imports `agent`, `evaluation` and `pages`."""
