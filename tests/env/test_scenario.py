import dataclasses
import json
import pickle

import numpy as np
import pytest

from days import CAR, random_day, small_day
from shared_files import reference
from v2g_env import Scenario, Schedule, evaluate, load_scenarios, save_scenarios
from v2g_env.files import atomic


def test_a_hand_worked_cost():
    # 5 + 5 - 2 kWh from the grid leave 10 + 0.8 * 8 = 16.4 kWh, which is 3.6 short, one hour late.
    costs = evaluate(small_day(), Schedule([[5, 5, -2, 0]], [3]))
    parts = [costs.energy[0], costs.wear[0], costs.delay[0], costs.shortfall[0]]
    assert parts == pytest.approx([0.5 + 1.5 - 0.4, 1.2, 3, 2 * 3.6**2])
    assert costs.total == pytest.approx(sum(parts))


@pytest.mark.parametrize(
    ("cars", "power", "leaves", "cause"),
    [
        ([{}], [[5.1, 0, 0, 0]], [2], "car 0, step 0.*max_charge_kw"),
        ([{}], [[0, -4.1, 0, 0]], [2], "step 1.*max_discharge_kw"),
        ([{}], [[0, 0, 1, 0]], [2], "after its departure"),
        ([{"arrival_step": 1}], [[1, 0, 0, 0]], [2], "before its arrival"),
        ([{"initial_soc_kwh": 39}], [[5, -4, 0, 0]], [2], "capacity_kwh"),
        ([{"initial_soc_kwh": 1}], [[-4, 5, 0, 0]], [2], "below empty"),
        ([{}, {}], [[-4, 0, 0, 0]] * 2, [2, 2], "bus_kw"),
        ([{}], [[0, 0, 0, 0]], [5], "departure_step is 5"),
        ([{}], [[0, 0, 0, 0]], [1.5], "whole step"),
        ([{}], [[0, np.nan, 0, 0]], [2], "finite"),
        ([{}], [[0, 0, 0]], [2], "shape"),
    ],
)
def test_infeasible_schedules_are_refused(cars, power, leaves, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(small_day(*cars), Schedule(power, leaves))


@pytest.mark.parametrize("field", CAR)
@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1, "3", None, True, 10**400, [1]])
def test_a_bad_value_names_its_car_and_field(field, value):
    fields = small_day({}, {}).to_dict()
    fields["evs"][1][field] = value
    with pytest.raises(ValueError, match=f"car 1: {field} is"):
        Scenario.from_dict(fields)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"evs": [CAR | {"initial_soc_kwh": 41}]}, "initial_soc_kwh is 41.0, above capacity"),
        ({"evs": [CAR | {"desired_soc_kwh": 41}]}, "desired_soc_kwh is 41.0, above capacity"),
        ({"evs": [CAR | {"desired_departure_step": 5}]}, "outside the day"),
        ({"evs": [CAR | {"arrival_step": 3}]}, "before arrival_step"),
        ({"evs": [CAR | {"capacity": 3}]}, "Did you mean 'capacity_kwh'"),
        ({"evs": [{"capacity_kwh": 3}]}, "missing field: add initial_soc_kwh"),
        ({"evs": [CAR] * 5001}, "5,000 cars"),
        ({"evs": []}, "evs has 0"),
        ({"evs": [3]}, "car 0 is 3"),
        ({"bus": 3}, "Did you mean 'bus_kw'"),
        ({"step_minutes": 0}, "step_minutes is 0"),
        ({"price_per_kwh": [0.1] * 1441}, "1,440 steps"),
        ({"price_per_kwh": [0.1, float("nan")]}, r"price_per_kwh\[1\] is nan"),
        ({"price_forecast_per_kwh": [0.1]}, "one a step"),
        ({"start": "25:00"}, "clock time"),
        ({"name": 3}, "must be text"),
        ({"format": 2}, "Upgrade"),
    ],
)
def test_bad_scenarios(change, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario.from_dict(small_day().to_dict() | change)


def test_scenarios_cannot_be_changed():
    prices = [0.1, 0.2]
    day = small_day(price_per_kwh=prices)
    prices[0] = day.table["wear_cost"][0] = 9
    with pytest.raises(dataclasses.FrozenInstanceError):
        day.evs[0].wear_cost = 9
    assert (day.price_per_kwh[0], day.table["wear_cost"][0]) == (0.1, 0.1)
    assert day.replace_ev(0, wear_cost=2).table["wear_cost"][0] == 2
    assert pickle.loads(pickle.dumps(day)) == day


@pytest.mark.parametrize("name", ["days.json", "days.jsonl"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_round_trip(tmp_path, name, encoding):
    days = [random_day(0), small_day(name="Zürich\u2028", price_forecast_per_kwh=[1, 2, 3, 4])]
    save_scenarios(days, tmp_path / name)
    (tmp_path / name).write_text((tmp_path / name).read_text(), encoding=encoding, newline="\r\n")
    assert load_scenarios(tmp_path / name) == days


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(small_day().to_dict())[:-30], "cut off"),
        ("[" * 100_000, "nested too deeply"),
        ("", "empty"),
        ("bus,price\n", "not valid JSON"),
        ('{"format": 1, "bus_kw": 1, "bus_kw": 2}', "given twice"),
        ("[3]", "must be an object"),
    ],
    ids=lambda value: value[:16],
)
@pytest.mark.parametrize("name", ["day.json", "day.jsonl"])
def test_bad_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        load_scenarios(tmp_path / name)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "a") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_the_january_days_are_the_reference_days():
    for day, _ in reference("paper"):
        assert load_scenarios(day.name) == [day]
    with pytest.raises(ValueError, match="Did you mean 'jan17-congested'"):
        load_scenarios("jan17-congestion")
