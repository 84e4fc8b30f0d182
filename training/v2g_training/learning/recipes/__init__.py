"""The packaged recipes, one TOML file each. It imports nothing, so that the command's help can list them."""

from pathlib import Path

FOLDER = Path(__file__).parent
RECIPES = tuple(sorted(path.stem for path in FOLDER.glob("*.toml")))
