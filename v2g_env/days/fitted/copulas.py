"""Drawing from fitted tables of quantiles, and noise that lasts."""

import math
from typing import Any

import numpy as np

from v2g_env._support.arrays import Floats

_erf = np.vectorize(math.erf, otypes=[np.float64])


def from_quantiles(table: Any, normals: Floats) -> Floats:
    """The values whose ranks in a table of equally spaced quantiles are those of these standard normal values."""
    levels = 0.5 + 0.5 * _erf(normals / math.sqrt(2))
    return np.asarray(np.interp(levels, np.linspace(0, 1, len(table)), table))


def draw_copula(fit: dict[str, Any], count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """So many draws of each variable of a Gaussian copula."""
    tables = fit["quantiles"]
    normals = np.linalg.cholesky(fit["copula_correlation"]) @ rng.standard_normal((len(tables), count))
    return {name: from_quantiles(tables[name], row) for name, row in zip(tables, normals, strict=True)}


def lasting_noise(persistence: float, count: int, rng: np.random.Generator) -> Floats:
    """Standard normal values, each correlated with the one before by `persistence`."""
    values = rng.standard_normal(count).tolist()
    fresh_share = math.sqrt(1 - persistence**2)
    for k in range(1, count):
        values[k] = persistence * values[k - 1] + fresh_share * values[k]
    return np.array(values)
