"""The shipped parameters are what the script fits, and they describe dates that it did not see."""

import importlib

import numpy as np
import pytest
from scipy import stats

from shared_files import ROOT, shared
from v2g_env.days import study_data
from v2g_env.days.fitted.seasons import market_named
from v2g_env.days.random_numbers import RandomNumbers


@pytest.fixture
def fit_sites(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("fit_sites")


def numbers_in(content):
    if isinstance(content, dict | list):
        return [x for item in (content.values() if isinstance(content, dict) else content) for x in numbers_in(item)]
    return [] if isinstance(content, str) else [content]


@pytest.mark.parametrize("name", ["seasons", "visits"])
def test_the_script_gives_the_shipped_parameters(fit_sites, name):
    fitted = getattr(fit_sites, name)(shared("data"))
    assert numbers_in(fitted) == pytest.approx(numbers_in(study_data.load(name)), abs=2e-3)


@pytest.mark.parametrize("market", ["caiso", "ercot"])
def test_drawn_dates_are_like_those_kept_out_of_the_fit(fit_sites, market):
    prices, sun = fit_sites.real.market_dates(shared("data"), market)
    is_unseen = fit_sites.real.is_held_out(prices.index)
    assert is_unseen.sum() + study_data.load("seasons")["markets"][market]["dates"] == len(prices)
    _, drawn_prices, drawn_sun = market_named(market).draw(1, RandomNumbers(np.arange(400, dtype=np.uint64)))
    assert stats.ks_2samp(np.ravel(drawn_prices), prices[is_unseen].to_numpy().ravel()).statistic < 0.1
    assert np.mean(drawn_sun) == pytest.approx(sun[is_unseen].to_numpy().mean(), rel=0.1)
