"""The exact solver of sites: `search` branches over an interior-point relaxation. It imports `solvers` and `exact`."""
