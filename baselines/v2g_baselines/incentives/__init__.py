"""Payments, mechanisms, lies and the reporting games. It imports `solvers`, `policies` and `sweeps`."""
