"""Draw, solve and write the days of the benchmark. A version that exists is never written again.

python scripts/freeze_benchmark.py
"""

import hashlib
import json
import lzma
import sys

from v2g_baselines import make_policy, solve
from v2g_baselines.solvers.methods import proof_beside
from v2g_baselines.solvers.solution import proof_of
from v2g_env import evaluate, rollout, sample_days
from v2g_env._support.files import write_json
from v2g_env.days.frozen.tasks import FOLDER

SEED = 20_261  # Not the default, whose test days people compare on while they tune.
SECONDS = 120  # for a day
GAP = 1e-7
# The days of each task, and of its quick run. A few crowded days carry the workplace's regret, so it needs the most.
DAYS = {
    "paper": (200, 20),
    "congested": (200, 20),
    "workplace": (1000, 40),
    "fleet": (100, 10),
    "office": (100, 10),
    "apartments": (200, 10),
    "campus": (60, 5),
    "depot": (20, 3),
}


def line_for(day):
    solution = solve(day, time_limit=SECONDS, gap=GAP)
    optimum = evaluate(day, solution.schedule).total
    record = {
        "scenario": day.to_dict(),
        "optimum": optimum,
        **proof_beside(day, proof_of(solution), optimum)._asdict(),
        "llf_cost": evaluate(day, rollout(make_policy("llf"), day)).total,
    }
    return json.dumps(record) + "\n"


if __name__ == "__main__":
    if FOLDER.exists():
        sys.exit(f"{FOLDER.name} exists, and never changes; new days need a new VERSION")
    texts = {task: "".join(map(line_for, sample_days(count, task, seed=SEED))) for task, (count, _) in DAYS.items()}
    FOLDER.mkdir()
    tasks = {}
    for task, text in texts.items():
        (FOLDER / f"{task}.jsonl.xz").write_bytes(lzma.compress(text.encode(), preset=9))
        digest = hashlib.sha256(text.encode()).hexdigest()
        tasks[task] = {"days": DAYS[task][0], "quick_days": DAYS[task][1], "sha256": digest}
    write_json(FOLDER / "manifest.json", {"format": 1, "seed": SEED, "tasks": tasks})
