"""Branch and bound on a quick, weak relaxation: a flow. It imports `exact.best` and `exact.pricing`."""
