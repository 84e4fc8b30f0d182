"""The ``v2g`` command. Each command imports what it needs when it runs, so that ``--help`` is quick."""

from v2g_cli.app import main

__all__ = ["main"]
