"""The mixed-integer program in cvxpy, and its runs. It imports `solvers`."""
