"""Branch and bound on a slow, strong relaxation: a mix of stays. It imports `exact.best` and `exact.pricing`."""
