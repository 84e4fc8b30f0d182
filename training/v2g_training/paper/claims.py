"""How a result of ours stands beside a published one."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from v2g_baselines import Estimate
from v2g_baselines.sweeps.estimates import mean_estimate
from v2g_env._support.arrays import Floats

Kind = Literal["number", "zero", "direction", "input"]
Verdict = Literal["agrees", "differs", "inconclusive"]
KINDS: tuple[Kind, ...] = ("number", "zero", "direction", "input")
VERDICTS: tuple[Verdict, ...] = ("agrees", "differs", "inconclusive")

PUBLISHED_DAYS = 20
_WIDE_SHARE = 0.1
_SOLVER_NOISE = 1e-6
RULES = (
    "A number is a published result other than 0. A zero says that something does not happen, a direction says only "
    "that something is above 0, and an input describes the data. Inputs, zeros and directions are easier to match than "
    "numbers, so the kinds are tallied apart. A value agrees if ours, or a point of its 95% interval, rounds to the "
    f"published digits. It is inconclusive if that interval's half-width is above {_WIDE_SHARE:.0%} of the published "
    f"value, or if only the chance in the paper's {PUBLISHED_DAYS} days reconciles the two. A direction is "
    f"inconclusive if its interval includes 0. So is any mean over fewer than {PUBLISHED_DAYS} days, or over days that "
    "all gave the same value. A published result that is tried in two ways is counted once."
)


@dataclass(frozen=True)
class Claim:
    """A published number or statement, and ours.

    Attributes:
        remark: The verdict in words, with its reason.
        counted: False if another claim has the same published result, and stands for it in the tally.
        only_with: What the number needs from the authors' code to be reproduced, where the paper prints otherwise.
        agrees: Whether the verdict is "agrees". It is a field so that records have it.
    """

    quantity: str
    published: str
    ours: Estimate
    unit: str
    kind: Kind
    verdict: Verdict
    remark: str
    counted: bool = True
    only_with: str | None = None
    agrees: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "agrees", self.verdict == "agrees")


def number_claim(quantity: str, published: str, ours: Estimate | float, unit: str, reason: str) -> Claim:
    """Judge ours against a published number or zero, as printed. `reason` is shown if ours differs."""
    estimate = ours if isinstance(ours, Estimate) else Estimate(float(ours))
    target = float(published)
    decimals = len(published.partition(".")[2])
    rounding = 0.5 * 10.0**-decimals
    ends = [end for end in (estimate.low, estimate.value, estimate.high) if end is not None]
    low = min(ends)
    high = max(ends)
    half_width = (high - low) / 2
    kind: Kind = "zero" if target == 0 else "number"
    claim = Claim(quantity, published + unit, estimate, unit, kind, "agrees", "Agrees.")
    if not low - rounding <= target <= high + rounding:
        return _judged(claim, "differs", reason)
    if half_width > _WIDE_SHARE * abs(target):
        return _judged(
            claim, "inconclusive", "The interval reaches the published value, but is too wide to confirm it."
        )
    return claim


def input_claim(quantity: str, published: str, ours: Estimate | float, unit: str, reason: str) -> Claim:
    """Judge a number that describes the data, and is no result."""
    return replace(number_claim(quantity, published, ours, unit, reason), kind="input")


def sampled_claim(quantity: str, published: str, by_day: Floats, unit: str, reason: str) -> Claim:
    """Judge our days against a published mean of 20 random days, which has a sampling error of its own."""
    claim = number_claim(quantity, published, mean_estimate(by_day), unit, reason)
    if weakness := _sample_weakness(by_day):
        return _judged(claim, "inconclusive", weakness)
    if claim.verdict != "differs":
        return claim
    # The standard error of the difference between the paper's mean and ours, if its days spread as ours do.
    error = by_day.std(ddof=1) * np.sqrt(1 / PUBLISHED_DAYS + 1 / len(by_day))
    low = by_day.mean() - 1.96 * error
    high = by_day.mean() + 1.96 * error
    chance = f"A mean of {PUBLISHED_DAYS} days, like the paper's, would fall between about {low:z.2f} and {high:z.2f}"
    if low <= float(published) <= high:
        return _judged(claim, "inconclusive", f"{chance}, so chance could explain the difference.")
    return _judged(claim, "differs", f"{chance}. {reason}")


def direction_claim(quantity: str, by_day: Floats, unit: str) -> Claim:
    """Judge a statement that something is above zero."""
    ours = mean_estimate(by_day)
    claim = Claim(quantity, "above 0", ours, unit, "direction", "agrees", "Agrees.")
    if weakness := _sample_weakness(by_day):
        return _judged(claim, "inconclusive", weakness)
    if ours.low is not None and ours.low > 0:
        return claim
    if ours.high is not None and ours.high < 0:
        return _judged(claim, "differs", "It is negative here.")
    return _judged(claim, "inconclusive", "The interval includes 0.")


def repeated(claim: Claim) -> Claim:
    """The claim as a second try at a published result, which the tally leaves out."""
    return replace(claim, counted=False, remark=f"{claim.remark} Not counted: another row has this published result.")


def only_with(claim: Claim, needed: str) -> Claim:
    """The claim, saying what its number needs from the authors' code."""
    return replace(claim, only_with=needed, remark=f"{claim.remark} Reproduced only with {needed}.")


def _judged(claim: Claim, verdict: Verdict, reason: str) -> Claim:
    return replace(claim, verdict=verdict, remark=f"{verdict.capitalize()}. {reason}")


def _sample_weakness(by_day: Floats) -> str | None:
    """Why these days' interval cannot decide anything, if it cannot."""
    if len(by_day) < PUBLISHED_DAYS:
        return f"A verdict needs at least {PUBLISHED_DAYS} days."
    if np.ptp(by_day) < _SOLVER_NOISE:
        return "Every day gave the same value, so the interval says nothing of rarer days."
    return None
