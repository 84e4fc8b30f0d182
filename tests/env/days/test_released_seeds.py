"""Each preset's days for a seed, against digests of those that it has always given. Never change a digest."""

import hashlib
import json

import numpy as np
import pytest

from v2g_env import make_preset, sample_days

OPTIONS = [
    {},
    {"n_evs": 1, "step_minutes": 120, "delay_weight": 2, "forecast_error": 0},
    {"n_evs": 30, "step_minutes": 40, "bus_kw": 77.7, "delay_scale": 0.3, "forecast_error": 3},
    {"n_evs": 9, "step_minutes": np.float32(48), "bus_kw": np.float32(33.3), "forecast_error": np.float32(0.3)},
]
DIGESTS = {
    "paper": ["940d61e8edf2", "f99fa84a8b44", "00529e766630", "7d6de4d5fc80"],
    "workplace": ["8e369661e00c", "741c25d18b25", "3f755b2b4bb2", "acdb34443a3c"],
    "fleet": ["54e737436f6d", "3efdd12cb254", "c323a7cc7a54", "4cdd196f0b9a"],
    "office": ["7c47f08c9ea8", "f566ad35734f", "76af0f60b3cd", "2355be1ed48b"],
    "apartments": ["58462c1f2904", "915d6144f957", "c640b808494a", "20e6977578ea"],
    "campus": ["8bdc45f9b472", "78408f293b4e", "14b4db32a7d1", "7d8867007a10"],
    "depot": ["c005aebe2b83", "f4a3e3bda040", "e908699b01a1", "adde105b28c1"],
}


def digest(preset, options):
    """Of days by key, of days from generators of two kinds, and of where those generators are left."""
    if preset in ("paper", "campus"):
        options = {name: value for name, value in options.items() if name != "forecast_error"}
    values = [day.to_dict() for day in sample_days(20, preset, seed=5, **options)]
    for kind in (np.random.PCG64, np.random.MT19937):
        rng = np.random.Generator(kind(5))
        values += [make_preset(preset, **options)(rng).to_dict() for _ in range(3)]
        values.append(rng.integers(1000, size=3).tolist())
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


@pytest.mark.parametrize("preset", DIGESTS)
def test_a_seed_keeps_its_days(preset):
    assert [digest(preset, options) for options in OPTIONS] == DIGESTS[preset]
