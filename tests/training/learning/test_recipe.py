import pytest

from v2g_training import train
from v2g_training.learning.recipe import load_recipe
from v2g_training.learning.recipes import RECIPES


def test_every_packaged_recipe_loads():
    assert all(load_recipe(name).steps > 0 for name in RECIPES)
    assert len(RECIPES) == 21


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


@pytest.mark.parametrize("name", ["ppo", "sac", "td3"])
def test_a_base_in_format_1_is_the_recipe_of_that_time(recipe_file, name):
    old, new = (load_recipe(recipe_file(f'base = "{name}"', version)) for version in (1, 3))
    assert (old.environment, old.steps, old.shaping) == ("station", 300_000, "none")
    assert new == load_recipe(name) and new.environment == "dispatch-v1"


@pytest.mark.parametrize("name", ["ppo", "ppo-oracle", "ppo-admm", "sac", "td3", "cars-vcg"])
def test_a_base_in_format_2_stays_on_the_first_dispatch_environment(recipe_file, name):
    assert load_recipe(recipe_file(f'base = "{name}"', 2)).env_id == "V2GDispatch-v0"


def test_a_long_day_gets_fewer_copies_and_a_rollout_of_its_length():
    recipe = load_recipe("ppo")
    for_a_week = recipe.for_days_of(8 * recipe.settings["n_steps"])
    assert (8 * for_a_week.copies, for_a_week.settings["n_steps"]) == (recipe.copies, 8 * recipe.settings["n_steps"])


def test_a_recipes_own_steps_are_not_lowered_by_its_bases_limit(recipe_file):
    assert load_recipe(recipe_file('base = "ppo"\nsteps = 10', 3)).car_steps == 0 < load_recipe("ppo").car_steps
