import re

import matplotlib
import numpy as np
import pytest
from PIL import Image

import v2g_env
from days import small_day
from v2g_env import Schedule, StationEnv, plot_schedule
from v2g_env.model.costs import idle_schedule
from v2g_env.render.panels import schedule_figure
from v2g_env.render.pictures import PICTURE_ENDINGS, draw_frame, save_figure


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


def crowd(n_cars, **fields):
    return small_day(*[{}] * n_cars, bus_kw=1e6, **fields)


def one_charging(day, car, power_kw):
    """It charges in the first step, and is held for one."""
    power = np.zeros((day.n_evs, day.n_steps))
    power[car, 0] = power_kw
    departures = day.table["desired_departure_step"]
    departures[car] += 1
    return Schedule(power, departures)


def lines(axes, name):
    return [line for line in axes.lines if line.get_label() == name]


@pytest.mark.parametrize("n_cars", [1, 5, 10])
def test_the_legend_names_each_cars_line(n_cars):
    day = crowd(n_cars)
    cars = plot_schedule(day, one_charging(day, 0, 5)).axes[0]
    legend = cars.get_legend()
    names = [text.get_text() for text in legend.get_texts()]
    colors = [key.get_color() for key in legend.legend_handles]
    assert names == [f"car {car}" for car in range(n_cars)]
    assert colors == [lines(cars, name)[0].get_color() for name in names]
    assert len(set(colors)) == n_cars
    assert lines(cars, "car 0")[0].get_xydata().tolist() == [[10, 10], [11, 14], [12, 14], [13, 14]]


def test_cars_on_one_curve_all_show():
    day = small_day({}, {}, {"desired_departure_step": 4})
    frame = draw_frame(day, idle_schedule(day), day.n_steps)
    left_of_the_marks = frame[:, :250].astype(int)
    for color in matplotlib.colormaps["tab10"].colors[:3]:
        distance = np.abs(left_of_the_marks - 255 * np.array(color)).max(axis=2)
        assert (distance < 30).sum() > 20


def test_the_heat_map_tells_charging_idling_and_absence_apart():
    day = crowd(11).replace_ev(3, arrival_step=1)
    cars = plot_schedule(day, one_charging(day, 10, 5)).axes[0]
    power = cars.images[0].get_array()
    assert power[10].tolist() == [5, 0, 0, None]
    assert power[3].tolist() == [None, 0, None, None]
    assert min(cars.images[0].to_rgba(0.0)) < 0.7, "idling must not look like the white page"
    assert lines(cars, "wanted")[0].get_xydata()[10].tolist() == [12, 10]
    assert lines(cars, "actual departure")[0].get_xydata()[10].tolist() == [13, 10]


@pytest.mark.parametrize(("n_cars", "row_mean_kw"), [(200, 5), (1000, 1), (5000, 0.2)])
def test_the_last_of_many_cars_is_drawn(n_cars, row_mean_kw):
    day = crowd(n_cars)
    image = plot_schedule(day, one_charging(day, n_cars - 1, 5)).axes[0].images[0]
    assert image.get_array()[-1, 0] == pytest.approx(row_mean_kw)
    assert image.get_alpha()[-1, 2] == pytest.approx(200 / n_cars)
    assert image.get_extent()[2] == n_cars - 0.5


def test_schedules_side_by_side_share_one_colour_bar():
    day = crowd(40)
    figure = plot_schedule(day, {"slow": one_charging(day, 0, 1), "fast": one_charging(day, 0, 4)})
    images = [image for axes in figure.axes for image in axes.images]
    assert [image.get_clim() for image in images] == [(-4, 4), (-4, 4)]
    assert sum("kW), + charges" in axes.get_ylabel() for axes in figure.axes) == 1


def test_a_frame_of_many_cars_shows_only_the_past():
    day = crowd(40)
    schedule = one_charging(day, 0, 5)
    cars = schedule_figure(day, [("", schedule)], 1, 5).axes[0]
    assert cars.images[0].get_array()[0].tolist() == [5, None, None, None]
    assert len(lines(cars, "actual departure")[0].get_xdata()) == 0
    assert draw_frame(day, schedule, 0).shape == (560, 640, 3)


def test_large_money_and_a_long_name_fit():
    day = small_day({"shortfall_weight": 1e9}, name="$x$ " * 100, price_per_kwh=[2e5, 1e6, 4e5, 6e5])
    figure = plot_schedule(day, idle_schedule(day))
    figure.draw_without_rendering()
    assert figure.axes[0].get_title().endswith(r"\$x\$ : cost 100,000,000,000.00")
    assert "1M" in [text.get_text() for text in figure.axes[2].get_yticklabels()]
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= figure.get_figwidth()


def test_no_schedule_is_refused():
    with pytest.raises(ValueError, match="no schedule to plot"):
        plot_schedule(small_day(), {})


@pytest.mark.parametrize("ending", PICTURE_ENDINGS)
@pytest.mark.parametrize("n_cars", [2, 11])
def test_files_are_reproducible_and_leave_matplotlib_as_it_was(tmp_path, ending, n_cars):
    day = crowd(n_cars)
    settings = repr(matplotlib.rcParams.copy())
    paths = [tmp_path / f"{name}{ending}" for name in ("first", "second")]
    for path in paths:
        save_figure(plot_schedule(day, one_charging(day, 0, 5)), path)
    content = paths[0].read_bytes()
    assert content == paths[1].read_bytes()
    assert b"CreationDate" not in content and b"dc:date" not in content
    assert repr(matplotlib.rcParams.copy()) == settings
    if ending == ".svg":
        referred_to = set(re.findall(rb'(?:href="#|url\(#)([^")]+)', content))
        assert referred_to <= set(re.findall(rb' id="([^"]+)"', content))
