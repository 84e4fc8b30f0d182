"""The files from which someone else can check a benchmark's result, and that check.

The check costs every stored schedule anew on the frozen days, and works out the summary again. It shows that the
schedules are feasible and score what is claimed. It cannot show that a policy made them without hindsight.
"""

import json
import math
import zlib
from pathlib import Path
from typing import Any

from v2g_baselines.sweeps.packing import unpack_schedule
from v2g_env import evaluate
from v2g_env._support.checks import whole
from v2g_env._support.files import decode, naming, parse_json, read_bytes, read_versioned, write_text
from v2g_env.days.frozen.names import VERSION
from v2g_env.days.frozen.tasks import load_task
from v2g_training.evaluation.benchmarking import Benchmark, Row, describe_task, summarise

SCHEDULES = "schedules.jsonl"
_KEYS = ("task", "policy", "seed", "day", "decision_ms")
_MOST_MB = 2000
_ROUNDING = 1e-6


def benchmark_record(result: Benchmark) -> dict[str, Any]:
    """The content of ``summary.json``, in format 1."""
    parts = ("quick", "tasks", "summary", "skipped", "failures")
    return {"format": 1, "benchmark_version": VERSION} | {name: getattr(result, name) for name in parts}


def write_schedules(folder: Path, result: Benchmark) -> None:
    """One line for each of the result's rows."""
    pairs = zip(result.rows, result._schedules, strict=True)
    lines = [{"format": 1} | {key: row[key] for key in _KEYS} | {"schedule": packed} for row, packed in pairs]
    write_text(folder / SCHEDULES, "".join(json.dumps(line) + "\n" for line in lines))


def check_results(summary_file: Path) -> tuple[int, list[str], str]:
    """The number of schedules that were costed, each way in which the summary differs from them, and its scope."""
    claimed = read_versioned(summary_file, "summary")
    if claimed.get("benchmark_version") != VERSION:
        raise ValueError(f"{summary_file} is not a result of the benchmark's version {VERSION}; name one of those")
    rows = _costed_rows(summary_file.with_name(SCHEDULES))
    with naming(summary_file):
        try:
            return len(rows), _differences(claimed, rows), _scope(claimed)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"the summary is damaged ({error!r}); ask for it again") from None


def _scope(claimed: dict[str, Any]) -> str:
    kind = "a quick run" if claimed["quick"] else "a full run"
    failed = {f"{failure['policy']} on {failure['task']}": None for failure in claimed["failures"]}
    unscored = f" It has no score where a policy failed: {', '.join(failed)}." if failed else ""
    return f"It is {kind} of {', '.join(claimed['tasks'])}.{unscored} The tables and the page were not read."


def _costed_rows(file: Path) -> list[Row]:
    rows = []
    for number, line in enumerate(decode(read_bytes(file, _MOST_MB)).splitlines(), 1):
        if not line.strip():
            continue
        with naming(f"{file}: line {number}"):
            try:
                stored = parse_json(line)
                days = load_task(stored["task"]).days
                day = days[whole("day", stored["day"], 0, len(days) - 1)]
                cost = evaluate(day.scenario, unpack_schedule(stored["schedule"], day.scenario)).total
                row = {key: stored[key] for key in _KEYS}
            except (KeyError, TypeError, zlib.error) as error:
                raise ValueError(f"it is damaged ({error!r}); ask for the file again") from None
        rows.append(row | {"cost": cost, "optimum": day.optimum, "llf_cost": day.llf_cost})
    return rows


def _differences(claimed: dict[str, Any], rows: list[Row]) -> list[str]:
    tasks = {name: describe_task(name, claimed["quick"]) for name in claimed["tasks"]}
    found = [
        f"{name}: {difference}" for name, task in tasks.items() for difference in _between(claimed["tasks"][name], task)
    ]
    for line in claimed["summary"]:
        own = [row for row in rows if (row["task"], row["policy"]) == (line["task"], line["policy"])]
        days = range(tasks[line["task"]]["days"])
        seeds = range(whole("seeds", line["seeds"], 1, max(len(rows), 1)))
        if [(row["seed"], row["day"]) for row in own] != [(seed, day) for seed in seeds for day in days]:
            found.append(f"{line['policy']} on {line['task']}: its schedules are not one for each seed and day")
    if len(rows) != sum(line["seeds"] * tasks[line["task"]]["days"] for line in claimed["summary"]):
        found.append("the summary does not account for just these schedules")
    if found:
        return found
    baselines = {line["lead_over"] for line in claimed["summary"]}
    for line, true_line in zip(claimed["summary"], summarise(rows, list(tasks), baselines), strict=True):
        found += [f"{line['policy']} on {line['task']}: {difference}" for difference in _between(line, true_line)]
    return found


def _between(claimed: Row, true: Row) -> list[str]:
    differing = [key for key, value in true.items() if not _is_same(claimed[key], value)]
    return [f"{key} is given as {claimed[key]!r:.70}, and is {true[key]!r}" for key in differing]


def _is_same(claimed: Any, true: Any) -> bool:
    if isinstance(true, list):
        return isinstance(claimed, list) and len(claimed) == len(true) and all(map(_is_same, claimed, true))
    if isinstance(true, float) and isinstance(claimed, int | float):
        return math.isclose(claimed, true, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    return bool(claimed == true)
