"""The ``v2g`` command. It imports the other three packages, and their heavy parts only when a command runs."""

from v2g_cli.app import main

__all__ = ["main"]
