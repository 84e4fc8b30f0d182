"""The shipped agents' weights. It imports nothing, so that the command's help can list them."""

from pathlib import Path

FOLDER = Path(__file__).parent
AGENTS = ("pretrained", "pretrained-site", "pretrained-workplace")
