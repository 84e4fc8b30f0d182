import numpy as np
from PIL import Image

import v2g_env
from days import small_day
from v2g_env import StationEnv


def started(day, **options):
    env = StationEnv(scenarios=[day], **options)
    return env, env.reset(seed=0)[0]


def test_frames_follow_the_episode_and_keep_names_as_text(tmp_path):
    day = small_day(name="$\\frac{ \x1b[2J")
    env, _ = started(day, render_mode="rgb_array")
    first = env.render()
    env.step([1, 0])
    assert first.dtype == np.uint8 and first.shape == env.render().shape == (560, 640, 3)
    assert (first != env.render()).any()
    text, _ = started(day, render_mode="ansi")
    text.step([1, 0])
    assert "14.0 kWh, wants 20.0 by 12:00, +5.0 kW" in text.render() and "\x1b" not in text.render()
    v2g_env.save_animation(day, env.schedule(), tmp_path / "day.gif")
    with Image.open(tmp_path / "day.gif") as gif:
        assert gif.n_frames == 5
