"""How wrong the examples' forecasts were, and how long an error lasted.

Arrays here begin with an axis of three series: the price, the sun and the load. A price's error is a difference, and
the others' are relative to their forecasts.
"""

import math
from collections.abc import Sequence

import numpy as np

from v2g_env import Observation, Scenario
from v2g_env._support.arrays import Floats, Ints
from v2g_env.envs.parsing import revised, site_part
from v2g_env.model.site.table import site_of

_PRICE = 0
_MOST_RATIO = 3.0  # of the truth to a forecast, which near sunset can be almost zero
_MOST_LAG_HOURS = 12
_SPREAD = 1.5  # A future that is planned with hindsight fears its errors too little, so they are made larger.


def error_now(last: Observation, known: Observation) -> Floats | None:
    """(3,): that of the last step's forecasts for this one, unless its window showed none."""
    if len(last.price_per_kwh) < 2:
        return None
    return _errors(_series_of(known)[:, 0], _series_of(last)[:, 1])


class ForecastErrors:
    """The examples' errors on the steps of the day that is played. An error is a mean plus a deviation that lasts."""

    def __init__(self, examples: Sequence[Scenario], starts: Floats, step_hours: float) -> None:
        """`starts` is as for `Arrivals`."""
        truth, forecast = _on_steps(examples, starts, step_hours)
        errors = _errors(truth, forecast)
        self._are_none = not errors.any()
        self.differ_by_example = bool(errors[_PRICE + 1 :].any())
        sizes = forecast.copy()  # A relative error counts by the size of its forecast.
        sizes[_PRICE] = 1.0
        self._means = _ratio((errors * sizes).sum(axis=(1, 2)), sizes.sum(axis=(1, 2)))[:, None]
        self._deviations = (errors - self._means[:, None]) * (sizes > 0)
        self._lasting = _lasting_shares(self._deviations, sizes, round(_MOST_LAG_HOURS / step_hours))

    def futures(self, known: Observation, error: Floats | None, examples: Ints, weights: Floats) -> list[Observation]:
        """The observation with each example's later errors, as they would be after this step's `error`, if known.

        Their weighted mean is the expected error. Prices get only that, since the bill is linear in them.
        """
        if self._are_none:
            return [known] * len(examples)
        window = len(known.price_per_kwh)
        lasting = _fitted(self._lasting, window)
        expected = self._means + (0.0 if error is None else lasting * (error[:, None] - self._means))
        own = self._deviations[:, examples]
        unseen_steps = max(int(known.steps_left) - own.shape[-1], 0)  # before the examples begin
        own = np.pad(own, [(0, 0), (0, 0), (unseen_steps, 0)])
        own = _fitted(own[..., -int(known.steps_left) :], window)
        news = own - lasting[:, None] * own[..., :1]
        news -= np.einsum("f,sft->st", weights, news)[:, None]
        news[_PRICE] = 0.0
        steps = np.arange(window)
        errors = (expected[:, None] + _SPREAD * news) * ((steps > 0) & (steps < known.steps_left))
        return [
            revised(known, price, sun_ratio=np.maximum(1 + sun, 0), load_ratio=np.maximum(1 + load, 0))
            for price, sun, load in errors.swapaxes(0, 1)
        ]


def _series_of(known: Observation) -> Floats:
    site = site_part(known)
    return np.array([known.price_per_kwh, site.sun_kw, site.site_load_kw])


def _errors(truth: Floats, forecast: Floats) -> Floats:
    ratios = np.divide(truth, forecast, out=np.ones(truth.shape), where=forecast > 0)
    errors: Floats = np.minimum(ratios, _MOST_RATIO) - 1
    errors[_PRICE] = truth[_PRICE] - forecast[_PRICE]
    return errors


def _on_steps(examples: Sequence[Scenario], starts: Floats, step_hours: float) -> Floats:
    """(2, 3, examples, steps): the truth and the forecasts up to the day's end, and zero outside an example."""
    n_steps = max(math.ceil(-starts.min() / step_hours), 1)
    hours = (np.arange(-n_steps, 0) + 0.5) * step_hours
    values = np.zeros((2, 3, len(examples), n_steps))
    for index, (day, start) in enumerate(zip(examples, starts, strict=True)):
        steps = np.floor((hours - start) / day.step_hours).astype(np.int64)
        is_inside = (steps >= 0) & (steps < day.n_steps)
        own = np.array([(each.price_per_kwh, each.sun_kw, each.site_load_kw) for each in site_of(day)[:2]])
        values[:, :, index][..., is_inside] = own[..., steps[is_inside]]
    return values


def _lasting_shares(deviations: Floats, sizes: Floats, n_lags: int) -> Floats:
    """(3, lags): the share of a deviation that is left after so many steps, by weighted least squares."""
    n_steps = deviations.shape[-1]
    shares = np.zeros((len(deviations), min(n_steps, n_lags + 1)))
    for lag in range(shares.shape[1]):
        before = deviations[..., : n_steps - lag]
        weighted = before * sizes[..., : n_steps - lag] * sizes[..., lag:]
        covariance = (weighted * deviations[..., lag:]).sum(axis=(1, 2))
        shares[:, lag] = _ratio(covariance, (weighted * before).sum(axis=(1, 2)))
    return np.clip(shares, 0.0, 1.0)


def _fitted(values: Floats, length: int) -> Floats:
    """Cut, or filled with zeros, along the last axis."""
    fitted = np.zeros((*values.shape[:-1], length))
    fitted[..., : values.shape[-1]] = values[..., :length]
    return fitted


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=below > 0))
