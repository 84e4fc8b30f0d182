import pytest

from v2g_training import train
from v2g_training.learning.recipe import load_recipe
from v2g_training.learning.recipes import RECIPES


def test_every_packaged_recipe_loads():
    assert all(load_recipe(name).steps > 0 for name in RECIPES)
    assert len(RECIPES) == 10


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("steps = 10\nwidht = 3", "Did you mean 'width'"),
        ("steps = -1", "steps is -1"),
        ("steps = 10\nimitation_share = 1", "attention"),
        ("steps = 10\n[settings]\ngama = 1", "Did you mean 'gamma'"),
        ("steps = 10\n[settings]\nbatch_size = 'x'", "refuses"),
        ("steps = ", "recipe.toml"),
    ],
)
def test_a_bad_recipe_is_refused_and_writes_nothing(tmp_path, recipe_file, text, cause):
    with pytest.raises(ValueError, match=cause):
        train(tmp_path / "run", recipe_file(text))
    assert not (tmp_path / "run").exists()
