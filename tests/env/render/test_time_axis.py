import pytest

from days import small_day
from v2g_env import plot_schedule
from v2g_env.model.costs import idle_schedule
from v2g_env.render.ansi import clock


def lasting(start, n_steps, step_minutes):
    return small_day(start=start, step_minutes=step_minutes, price_per_kwh=[0.1] * n_steps)


@pytest.mark.parametrize(
    ("day", "labels", "first_tick_hours"),
    [
        (lasting("10:00", 4, 0.25), [f"10:00:{s}0" for s in range(6)] + ["10:01:00"], 0),
        (lasting("10:10", 24, 5), ["10:30", "11:00", "11:30", "12:00"], 1 / 3),
        (lasting("21:00", 5, 60), ["21:00\nday 1", "22:00", "23:00", "00:00\nday 2", "01:00", "02:00"], 0),
        (
            lasting("10:00", 72, 60),
            ["12:00\nday 1", "00:00\nday 2", "12:00", "00:00\nday 3", "12:00", "00:00\nday 4"],
            2,
        ),
        (lasting("10:00", 168, 60), [f"day {n}" for n in range(2, 9)], 14),
        (lasting("00:00", 1440, 1440), ["day 250", "day 500", "day 750", "day 1,000", "day 1,250"], 249 * 24),
    ],
)
def test_ticks_are_round_and_name_their_day(day, labels, first_tick_hours):
    price = plot_schedule(day, idle_schedule(day)).axes[2]
    start, end = price.get_xlim()
    assert [text.get_text() for text in price.get_xticklabels()] == labels
    assert price.get_xticks()[0] - start == pytest.approx(first_tick_hours)
    assert end - start == pytest.approx(day.n_steps * day.step_hours)


def test_the_clock_names_the_day_only_beyond_24_hours():
    assert clock(lasting("18:00", 24, 60), 13) == "07:00"
    week = lasting("18:00", 168, 60)
    assert [clock(week, step) for step in (0, 6, 168)] == ["day 1 18:00", "day 2 00:00", "day 8 18:00"]
