"""Reading market prices and charging logs, and building days from them. See docs/data.md.

`prices` and `sessions` read through `tables`; `day_builder` joins the results. It imports `model` and `days`.
"""

from v2g_env.io.day_builder import build_days
from v2g_env.io.prices import read_prices
from v2g_env.io.sessions import read_sessions
from v2g_env.io.tables.notes import UnusableRowsWarning

__all__ = ["UnusableRowsWarning", "build_days", "read_prices", "read_sessions"]
