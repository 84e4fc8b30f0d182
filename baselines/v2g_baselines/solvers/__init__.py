"""The optimum of a day by three methods, behind `solve`. It imports no other folder of this package."""

from v2g_env._support.moved import moved_names

__getattr__ = moved_names(__name__)  # This folder was one module in the first release.
