import pytest


@pytest.fixture
def recipe_file(tmp_path):
    """A function that writes a recipe with the given lines, and returns its path."""

    def write(text, version=1):
        path = tmp_path / "recipe.toml"
        path.write_text(f"format = {version}\n{text}\n")
        return path

    return write
