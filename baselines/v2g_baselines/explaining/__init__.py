"""`explain`: when and where a schedule lost to the optimum. It imports `solvers`."""
