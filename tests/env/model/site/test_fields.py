import json
import pickle

import numpy as np
import pytest

from days import small_day
from shared_files import STORED, reference
from sites import random_site
from v2g_env import Scenario, load_scenarios, save_scenarios


def test_a_day_without_a_sites_fields_is_written_as_the_first_release_wrote_it(tmp_path):
    (day,) = load_scenarios(STORED / "scenario-1.jsonl")
    save_scenarios(
        [day.replace(site_load_kw=0, feeders=[], peak_kw=None).replace_ev(0, min_soc_kwh=0)], tmp_path / "a.jsonl"
    )
    assert (tmp_path / "a.jsonl").read_bytes() == (STORED / "scenario-1.jsonl").read_bytes()


@pytest.mark.parametrize("seed", range(20))
def test_a_site_survives_json_and_a_pickle(seed):
    day = random_site(seed, every_field=seed < 5)
    written = json.dumps(day.to_dict())
    assert json.loads(written)["format"] == 2
    assert Scenario.from_dict(json.loads(written)) == pickle.loads(pickle.dumps(day)) == day.replace()
    assert hash(day) == hash(day.replace())


def test_the_reference_sites_are_written_as_they_were_read():
    for day, record in reference("site-medium"):
        assert {"peak_kw": 0} | day.to_dict() == record["scenario"]


def turn(arrival, departure, **more):
    return {"charger": 0, "arrival_step": arrival, "desired_departure_step": departure, **more}


CHAIN = [{"limit_kw": 1, "parent": k - 1 if k else None} for k in range(17)]


@pytest.mark.parametrize(
    ("cars", "fields", "message"),
    [
        ([], {"sell_price_per_kwh": 0.15}, r"step 0: sell_price_per_kwh is 0.15, above price_per_kwh \(0.1\); lower"),
        ([], {"site_load_kw": [1, 1, 9, 1], "import_limit_kw": 8}, "step 2: site_load_kw is 9, above import_limit_kw"),
        ([], {"solar_kw": [1, 2]}, r"solar_kw has 2 values; give one a step \(4\)"),
        ([], {"solar_kw": [1, -2, 0, 0]}, r"solar_kw\[1\] is -2"),
        ([], {"site_load_forecast_kw": np.array([1, np.nan, 0, 0])}, r"site_load_forecast_kw\[1\] is nan"),
        ([], {"export_limit_kw": "5"}, "export_limit_kw is '5'; it must be a number, or a list"),
        ([], {"import_limit_kw": [np.inf, 1, 1, 1]}, r"import_limit_kw\[0\] is inf.*without a limit, give 1e\+09"),
        ([{"feeder": np.nan}], {}, "feeder is nan; for none, give None"),
        ([], {"import_limit_kw": True}, "import_limit_kw is True"),
        ([], {"demand_charge_per_kw": [1, 1, 1, 1]}, "demand_charge_per_kw is"),
        ([], {"feeders": [{"limit_kw": 1, "parent": 0}]}, "feeder 0: parent is 0; it must be an earlier feeder"),
        ([], {"feeders": [{"limit": 1}]}, "feeder 0: .*'limit'.*limit_kw"),
        ([], {"feeders": [30]}, "feeder 0: it is 30"),
        ([], {"feeders": {"limit_kw": 1}}, "it must be a list"),
        ([], {"feeders": CHAIN}, "feeder 16: .*depth 17, and the limit is 16"),
        ([], {"feeders": [{"limit_kw": 1}] * 257}, "the limit is 256"),
        ([{}, {"feeder": 0}], {}, "car 1: feeder is 0, and the day has 0 feeders"),
        ([{"min_soc_kwh": 11}], {}, "min_soc_kwh is 11, above initial_soc_kwh"),
        ([{"taper_from_kwh": 41}], {}, "taper_from_kwh is 41, above capacity_kwh"),
        ([{"discharge_efficiency": 90}], {}, "discharge_efficiency is 90"),
        ([{"announced_departure_step": 5}], {}, "car 0: announced_departure_step is 5, outside the day"),
        ([{"announced_departure_step": 0, "arrival_step": 1}], {}, "at least arrival_step"),
        ([turn(1, 3), turn(0, 2)], {}, "car 0 and car 1 overlap on charger 0.*another charger"),
        ([turn(1, 1)], {}, "its stay on charger 0 is empty"),
        ([turn(0, 1, feeder=0), turn(1, 2)], {"feeders": CHAIN[:1]}, "a charger is on one feeder"),
    ],
)
def test_bad_input_names_the_field_the_place_and_the_fix(cars, fields, message):
    with pytest.raises(ValueError, match=message):
        small_day(*cars, **fields)


def test_format_1_refuses_a_sites_field():
    with pytest.raises(ValueError, match=r'solar_kw .* write "format": 2'):
        Scenario.from_dict(small_day(solar_kw=1).to_dict() | {"format": 1})
