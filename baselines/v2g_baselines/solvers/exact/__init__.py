"""The exact solver: `search` runs the trees of `flows` and `mixes`. It imports the modules of `solvers`."""
