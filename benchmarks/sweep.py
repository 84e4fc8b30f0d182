"""The speed of a long sweep with two jobs, against one: the whole `v2g compare` command, start-up included."""

import subprocess
import sys
import tempfile
import time


def seconds(jobs, days):
    with tempfile.TemporaryDirectory() as folder:
        line = f"compare --policies llf,mpc --bus-kw 10 --days {days} --jobs {jobs} --out {folder}"
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "v2g_cli", *line.split()], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


if __name__ == "__main__":
    seconds(1, 2)
    one = seconds(1, 4000)
    two = seconds(2, 4000)
    print(f"one job {one:.0f} s, two jobs {two:.0f} s: {one / two:.2f} times the speed")
