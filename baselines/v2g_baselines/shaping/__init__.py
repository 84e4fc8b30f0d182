"""Shaped rewards, as wrappers and in ``V2GDispatch``, and regret. It imports `solvers` and `incentives`."""

from v2g_env._support.moved import moved_names

__getattr__ = moved_names(__name__)  # This folder was one module in the first release.
