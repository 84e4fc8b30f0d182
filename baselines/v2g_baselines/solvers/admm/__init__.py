"""The paper's ADMM. It imports `solvers.problem`, and `solvers.exact` for the repair."""
