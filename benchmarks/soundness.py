"""Try to beat the exact solver's bound on many degenerate days. Prints a Markdown table, and fails on any fault.

    python benchmarks/soundness.py [DAYS [WORKERS]]

The families and the relations are those of tests/degenerate_days.py. One day in a hundred also goes to the MIQP.
"""

import math
import multiprocessing
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from degenerate_days import FAMILIES, attack

MIQP_EVERY = 100


def main(days=6000, workers=1):
    seeds = range(math.ceil(days / len(FAMILIES)))
    faults = []
    print("| family | days | proved | bounds beaten |\n| --- | ---: | ---: | ---: |")
    with multiprocessing.Pool(workers) as pool:
        for family in FAMILIES:
            verdicts = pool.starmap(attack, [(family, seed, seed % MIQP_EVERY == 0) for seed in seeds], chunksize=50)
            proved = sum(verdict.proved for verdict in verdicts) / len(verdicts)
            beaten = sum(bool(verdict.faults) for verdict in verdicts)
            print(f"| {family.__name__.replace('_', ' ')} | {len(verdicts):,} | {proved:.2%} | {beaten} |", flush=True)
            faults += [fault for verdict in verdicts for fault in verdict.faults]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
