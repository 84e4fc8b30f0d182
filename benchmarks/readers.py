"""How the price reader's time and memory grow: a year of hourly prices for 10 nodes, and for 100."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from v2g_env.io import read_prices


def measure(nodes, folder):
    hours = pd.date_range("2023-01-01", periods=8760, freq="h").repeat(nodes)
    prices = np.random.default_rng(0).normal(50, 20, len(hours)).round(3)
    path = Path(folder, f"{nodes}.csv")
    table = {"time": hours, "node": np.tile([f"N{k}" for k in range(nodes)], 8760), "price ($/MWh)": prices}
    pd.DataFrame(table).to_csv(path, index=False)
    start = time.perf_counter()
    read_prices(path, "N3")
    seconds = time.perf_counter() - start
    tracemalloc.start()
    read_prices(path, "N3")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        small_seconds, small_bytes = measure(10, scratch)
        large_seconds, large_bytes = measure(100, scratch)
    time_ratio = large_seconds / small_seconds
    memory_ratio = large_bytes / small_bytes
    print(f"100 nodes: {large_seconds:.1f} s and {large_bytes / 1e6:.0f} MB; ", end="")
    print(f"{time_ratio:.1f} times the time and {memory_ratio:.1f} times the memory of 10 nodes")
