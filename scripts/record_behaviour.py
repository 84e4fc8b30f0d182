"""Record what the environments, policies, agents and solvers do, or hold them against a recording.

    python scripts/record_behaviour.py record FILE [--days N] [--only PATTERN]
    python scripts/record_behaviour.py check FILE [--days N] [--only PATTERN]

Record before a change that should alter nothing, and check after it, on the same machine. Observations, rewards and
schedules must be identical, and the solvers' costs agree to 1e-6. The days are the benchmark's quick days and random
sites; `--days` takes only the first few of each, and `--only` the subjects whose name matches.
"""

import argparse
import hashlib
import json
import math
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from sites import random_site
from v2g_baselines import make_policy, solve
from v2g_baselines.policies.catalogue import POLICIES
from v2g_env import rollout
from v2g_env._support.files import write_json
from v2g_env.days.frozen.names import TASKS
from v2g_env.days.frozen.tasks import load_task
from v2g_training import load_policy

AGENTS = ("pretrained", "pretrained-workplace", "pretrained-site")
RANDOM_SITES = 30
REFUSED = "refused"


def digest(arrays):
    return hashlib.sha256(b"".join(np.asarray(array, np.float64).tobytes() for array in arrays)).hexdigest()[:16]


def episode(name, day, **options):
    """The observations and rewards of random actions."""
    env = gymnasium.make(f"v2g_env:{name}", scenarios=[day], disable_env_checker=True, **options)
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0]]
    is_over = False
    while not is_over:
        observation, reward, is_over, *_ = env.step(env.action_space.sample())
        seen += [observation, reward]
    return digest(seen)


def played(make, name, day):
    schedule = rollout(make(name), day)
    return digest([schedule.power_kw, schedule.departure_step])


def shaped_return(day):
    """The sum of the rewards' sizes under the oracle's shaping, which rests on a solver's costs."""
    env = gymnasium.make("v2g_env:V2GDispatch-v0", scenarios=[day], shaping="oracle")
    env.action_space.seed(0)
    env.reset(seed=0)
    return float(sum(abs(env.step(env.action_space.sample() / 4)[1]) for _ in range(min(day.n_steps, 24))))


SUBJECTS = {
    **{name: partial(episode, name) for name in ("V2GStation-v0", "V2GSite-v0", "V2GDispatch-v0", "V2GReporting-v0")},
    **{f"policy {name}": partial(played, make_policy, name) for name in POLICIES},
    **{f"agent {name}": partial(played, load_policy, name) for name in AGENTS},
    "solver exact": lambda day: solve(day).cost,
    "solver admm": lambda day: solve(day, "admm").cost,
    "shaping oracle": shaped_return,
}


def outcomes(most_days, pattern):
    groups = {task: [day.scenario for day in load_task(task).played(quick=True)] for task in TASKS}
    groups["random site"] = [random_site(seed, every_field=seed % 2) for seed in range(RANDOM_SITES)]
    for subject in filter(re.compile(pattern).search, SUBJECTS):
        for group, days in groups.items():
            for index, day in enumerate(days[:most_days]):
                try:
                    outcome = SUBJECTS[subject](day)
                except ValueError:
                    outcome = REFUSED
                yield f"{subject}, {group} {index}", outcome


def agrees(now, then):
    are_costs = isinstance(now, float) and isinstance(then, float)
    return math.isclose(now, then, rel_tol=1e-6, abs_tol=1e-6) if are_costs else now == then


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["record", "check"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--days", type=int)
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    if given.action == "record" and given.file.exists():
        sys.exit(f"{given.file} exists; name a new file")
    warnings.simplefilter("ignore")
    found = dict(outcomes(given.days, given.only))
    if given.action == "record":
        write_json(given.file, found)
        print(f"recorded {len(found)} outcomes, of which {list(found.values()).count(REFUSED)} are refusals")
    else:
        recorded = json.loads(given.file.read_text(encoding="utf-8"))
        changed = [
            f"{key}: {now}, was {recorded.get(key)}" for key, now in found.items() if not agrees(now, recorded.get(key))
        ]
        print(f"{len(found) - len(changed)} of {len(found)} outcomes are as recorded")
        sys.exit("\n".join(changed) or None)
