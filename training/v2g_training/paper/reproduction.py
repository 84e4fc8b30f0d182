"""Running the experiments, and writing their report."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from v2g_env._support.checks import choice, whole
from v2g_env._support.exports import load_object
from v2g_env._support.files import write_json
from v2g_env.days.sources import MAX_DAYS
from v2g_training.pages.csv_files import write_csv
from v2g_training.pages.page import Grid, Section, failure_sections, write_page
from v2g_training.paper.catalogue import EXPERIMENTS
from v2g_training.paper.study import VALUES, Claim, Study


def reproduce(folder: Path, names: Sequence[str], study: Study) -> tuple[list[Claim], dict[str, Any]]:
    """Run the named experiments, or all. Returns the claims, and the content of ``summary.json`` (format 1)."""
    names = [choice("experiment", name, EXPERIMENTS) for name in names] or list(EXPERIMENTS)
    choice("values", study.values, VALUES)
    whole("days", study.n_days, 2, MAX_DAYS)
    whole("seed", study.seed, 0)
    findings = {name: load_object("v2g_training.paper", EXPERIMENTS[name])(study) for name in names}
    claims = [claim for finding in findings.values() for claim in finding.claims]
    records = []
    for name, finding in findings.items():
        write_csv(folder / f"{name}.csv", finding.rows)
        records += [{"experiment": name, **asdict(claim)} for claim in finding.claims]
    write_csv(folder / "published.csv", [{k: v for k, v in r.items() if k != "ours"} | r["ours"] for r in records])
    settings = {"days": study.n_days, "seed": study.seed, "values": study.values}
    record = {"format": 1, **settings, "claims": records, "failures": study.failures}
    write_json(folder / "summary.json", record)
    values = "its equations" if study.values == "equations" else "the authors' code"
    lead = (
        "El Amrani, Horel, Vaishampayan, Kamgarpour and Dahleh, “Scheduling the Charge of Temporally Flexible Electric "
        f"Vehicles: a Market-based Approach”, arXiv:2512.15583. Rerun with the parameter values of {values}, on "
        f"{study.n_days:,} random days (seed {study.seed}) where the paper has 20. Money is in USD. "
        f"{sum(claim.agrees for claim in claims)} of {len(claims)} published results agree."
    )
    sections = [Section(f.title, f.text, [claims_grid(f.claims)], f.figures) for f in findings.values()]
    write_page(folder, "The case study, reproduced", lead, sections + failure_sections(study.failures))
    return claims, record


def claims_grid(claims: Sequence[Claim]) -> Grid:
    """Published results beside ours."""
    rows = [[c.quantity, c.published, c.ours.text(2, c.unit), c.remark] for c in claims]
    return Grid(["quantity", "published", "ours (95% interval)", "verdict"], rows, (0, 3))
