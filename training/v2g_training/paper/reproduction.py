"""Running the experiments, and writing their report."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from v2g_env._support.checks import choice, whole
from v2g_env._support.exports import load_object
from v2g_env.days.sources import MAX_DAYS
from v2g_training.pages.csv_files import write_csv
from v2g_training.pages.page import Grid, Section, failure_sections, write_page
from v2g_training.paper.catalogue import EXPERIMENTS
from v2g_training.paper.claims import KINDS, PUBLISHED_DAYS, RULES, VERDICTS, Claim
from v2g_training.paper.study import VALUES, Study

_KIND_NAMES = {"number": "Published numbers", "zero": "Published zeros", "direction": "Directions", "input": "Inputs"}


def reproduce(folder: Path, names: Sequence[str], study: Study) -> tuple[list[Claim], dict[str, Any]]:
    """Run the named experiments, or all, and write their page. Returns the claims and the summary (format 1)."""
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
    write_csv(folder / "published.csv", [_flat(record) for record in records])
    sections = [Section(each.title, each.text, [claims_grid(each.claims)], each.figures) for each in findings.values()]
    sections.append(Section("How results are judged", RULES))
    sections += failure_sections(study.failures)
    write_page(folder, "The case study, reproduced", _lead(study, claims), sections)
    summary = {
        "format": 1,
        "days": study.n_days,
        "days_used": study.days_used,
        "seed": study.seed,
        "values": study.values,
        "tally": tally(claims),
        "claims": records,
        "failures": study.failures,
    }
    return claims, summary


def tally(claims: Sequence[Claim]) -> dict[str, dict[str, int]]:
    """How many published results of each kind have each verdict. Each is counted once."""
    counts: dict[str, dict[str, int]] = {kind: dict.fromkeys(VERDICTS, 0) for kind in KINDS}
    for claim in claims:
        if claim.counted:
            counts[claim.kind][claim.verdict] += 1
    return counts


def tally_sentences(claims: Sequence[Claim]) -> list[str]:
    """A sentence for each kind of claim, then one for each number that needs something from the authors' code."""
    sentences = []
    for kind, counts in tally(claims).items():
        total = sum(counts.values())
        if total:
            agree = _counted(counts["agrees"], "agrees", "agree")
            differ = _counted(counts["differs"], "differs", "differ")
            inconclusive = _counted(counts["inconclusive"], "is inconclusive", "are inconclusive")
            sentences.append(f"{_KIND_NAMES[kind]}: of {total}, {agree}, {differ} and {inconclusive}.")
    for claim in claims:
        if claim.only_with:
            sentences.append(
                f"The published {claim.published} ({claim.quantity}) is reproduced only with {claim.only_with}."
            )
    return sentences


def claims_grid(claims: Sequence[Claim]) -> Grid:
    """Published results beside ours."""
    rows = []
    for claim in claims:
        ours = claim.ours.text(2, claim.unit)
        rows.append([f"{claim.quantity} ({claim.kind})", claim.published, ours, claim.remark])
    return Grid(["quantity (kind)", "published", "ours (95% interval)", "verdict"], rows, (0, 3))


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A claim's record, with a column for each part of our estimate."""
    row = dict(record)
    estimate: dict[str, Any] = row.pop("ours")
    return row | estimate


def _lead(study: Study, claims: Sequence[Claim]) -> str:
    source = "its equations" if study.values == "equations" else "the authors' code"
    sentences = [
        "El Amrani, Horel, Vaishampayan, Kamgarpour and Dahleh, “Scheduling the Charge of Temporally Flexible Electric "
        "Vehicles: a Market-based Approach”, arXiv:2512.15583.",
        f"Rerun with the parameter values of {source}.",
        *_days_sentences(study),
        "Money is in USD.",
        *tally_sentences(claims),
    ]
    return " ".join(sentences)


def _days_sentences(study: Study) -> list[str]:
    """How many random days the results rest on, if any does."""
    if not study.days_used:
        return []
    fewest = min(study.days_used.values())
    most = max(study.days_used.values())
    used = _counted(most, "random day", "random days")
    if fewest < most:
        used = f"{fewest:,} to {used}, depending on the experiment"
    sentences = [f"Means are over {used} (seed {study.seed}), where the paper has {PUBLISHED_DAYS}."]
    if study.failures:
        sentences.append("Days that failed are left out, and listed at the end.")
    return sentences


def _counted(count: int, singular: str, plural: str) -> str:
    return f"{count:,} {singular if count == 1 else plural}"
