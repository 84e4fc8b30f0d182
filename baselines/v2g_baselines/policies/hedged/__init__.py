"""``mpc-hedged``, and the risks that it learns from example days. It imports `solvers` and the other policies."""
