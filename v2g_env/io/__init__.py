"""Reading market prices and charging logs, and building days from them. See docs/data.md."""

from v2g_env.io.days import build_days
from v2g_env.io.prices import read_prices
from v2g_env.io.report import UnusableRowsWarning
from v2g_env.io.sessions import read_sessions

__all__ = ["UnusableRowsWarning", "build_days", "read_prices", "read_sessions"]
