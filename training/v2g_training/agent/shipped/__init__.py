"""The shipped agents' weights. It imports nothing, so that the command's help can list them."""

from pathlib import Path

FOLDER = Path(__file__).parent
AGENTS = ("pretrained", "pretrained-site", "pretrained-workplace")
AGENT_OF = {"V2GStation-v0": "pretrained", "V2GSite-v0": "pretrained-site"}
"""The one that the commands play by default, for each environment."""
