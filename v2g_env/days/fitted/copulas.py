"""Drawing from fitted tables of quantiles, and noise that lasts. Each array of draws has one row a day."""

import math
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, borrowing_kernel
from v2g_env.days import study_data
from v2g_env.days.random_numbers import Draws


class Copula(NamedTuple):
    """Variables that each have their own distribution, and whose ranks are those of correlated normal values."""

    names: tuple[str, ...]
    factor: Floats  # (variables, variables), the Cholesky factor of the correlation
    quantiles: Floats  # (variables, levels), equally spaced

    @classmethod
    def from_fit(cls, fit: dict[str, Any]) -> Self:
        """From the ``quantiles`` by name and the ``copula_correlation``, as a file has them."""
        tables = fit["quantiles"]
        return cls(tuple(tables), np.linalg.cholesky(fit["copula_correlation"]), np.array([*tables.values()], float))

    def draw(self, count: int, random: Draws, used: Ints | None = None) -> Floats:
        """(days, variables, count)."""
        values = self.factor @ random.normals(len(self.names), count, used=used)
        to_quantiles(values, self.quantiles[None], np.zeros(len(values), np.int64))
        return values


@cache
def copula_named(name: str) -> Copula:
    """The ``workplace``, ``public`` or ``overnight`` stays, or the ``cars`` on sale."""
    return Copula.from_fit(study_data.load("workplace") if name == "workplace" else study_data.load("visits")[name])


def to_quantiles(normals: Floats, tables: Floats, table_of_day: Ints) -> None:
    """Replace standard normal values (days, variables, count) by those of the same rank in the tables.

    `tables` is (tables, variables, levels), of equally spaced quantiles.
    """
    _interpolate(normals, tables, table_of_day, _levels(tables.shape[2]))


def lasting_noise(persistence: float | Floats, count: int, random: Draws) -> Floats:
    """Standard normal values, each correlated with the one before by `persistence`.

    A number gives (days, count). An array of (days, series) gives (days, series, count).
    """
    persistences = np.asarray(persistence * 1.0)  # A fit may give a whole number.
    noise = random.normals(*persistences.shape[1:], count)
    _correlate(noise.reshape(-1, count), persistences.ravel())
    return noise


@cache
def _levels(count: int) -> Floats:
    return np.linspace(0, 1, count)


@borrowing_kernel
def _interpolate(values: Floats, tables: Floats, table_of_day: Ints, levels: Floats) -> None:
    last = len(levels) - 1
    for day in range(len(values)):
        table = table_of_day[day]
        for variable in range(values.shape[1]):
            for n in range(values.shape[2]):
                level = 0.5 + 0.5 * math.erf(values[day, variable, n] / math.sqrt(2))
                k = np.int64(level * last)
                k -= (k == last) | (level < levels[k])  # The product can round up to a level.
                below = tables[table, variable, k]
                slope = (tables[table, variable, k + 1] - below) / (levels[k + 1] - levels[k])
                values[day, variable, n] = slope * (level - levels[k]) + below


@borrowing_kernel
def _correlate(noise: Floats, persistences: Array) -> None:
    """There is one persistence a row, or one for all. Released days with a float32 step length need its precision."""
    rounded = persistences.dtype.type
    for i in range(len(noise)):
        kept = persistences[i % len(persistences)]
        fresh = math.sqrt(np.float64(rounded(1) - kept * kept))
        for k in range(1, noise.shape[1]):
            noise[i, k] = kept * rounded(noise[i, k - 1]) + rounded(fresh * noise[i, k])
