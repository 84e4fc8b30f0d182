"""Estimates over days, with 95% confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from v2g_env._support.arrays import Array
from v2g_env._support.exports import exported

Values = Sequence[float] | Array


@exported
@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval. With fewer than two days, or no value, the missing parts are ``None``."""

    value: float | None
    low: float | None = None
    high: float | None = None

    def text(self, digits: int = 2, unit: str = "") -> str:
        """Such as ``1.20% (0.95 to 1.45)``."""
        if self.value is None:
            return "n/a"
        interval = "" if self.low is None else f" ({self.low:z,.{digits}f} to {self.high:z,.{digits}f})"
        return f"{self.value:z,.{digits}f}{unit}{interval}"


def mean_estimate(values: Values) -> Estimate:
    """The mean, with Student's interval."""
    return _estimate(float(np.mean(values)), np.asarray(values, np.float64))


def percent_estimate(parts: Values, wholes: Values) -> Estimate:
    """``100 * sum(parts) / |sum(wholes)|`` for values paired by day, with the delta method's interval."""
    top = np.asarray(parts, np.float64)
    bottom = np.asarray(wholes, np.float64)
    if abs(bottom.mean()) < 1e-9:
        return Estimate(None)
    residuals = top - top.mean() / bottom.mean() * bottom
    return _estimate(float(100 * top.mean() / abs(bottom.mean())), 100 * residuals / abs(bottom.mean()))


def _estimate(value: float, samples: Array) -> Estimate:
    if len(samples) < 2:
        return Estimate(value)
    margin = float(special.stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples)))
    return Estimate(value, value - margin, value + margin)
