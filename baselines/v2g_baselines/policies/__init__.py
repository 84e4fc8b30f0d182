"""The baseline policies: rules, and planners that solve. It imports `solvers`."""

from v2g_env._support.moved import moved_names

__getattr__ = moved_names(__name__)  # This folder was one module in the first release.
