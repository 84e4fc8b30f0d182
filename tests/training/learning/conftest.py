import pytest


@pytest.fixture
def recipe_file(tmp_path):
    """A function that writes a recipe with the given lines, and returns its path."""

    def write(text):
        path = tmp_path / "recipe.toml"
        path.write_text(f"format = 1\n{text}\n")
        return path

    return write
