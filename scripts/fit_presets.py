"""Fit the presets' distributions and write them to ``v2g_env/days/data``.

    python scripts/fit_presets.py CASE_STUDY_FOLDER DESL_WORKBOOK CALTECH_CSV

Both fits are Gaussian copulas over quantile tables. A charge pair is described as the charge on arrival
and the share of the empty part that the driver wants filled, so no draw wants less than it has.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

DATA = Path(__file__).parent.parent / "v2g_env" / "days" / "data"
LEVELS = np.linspace(0, 1, 51)
FIRST_HOUR = 6
LAST_HOUR = 22


def quantiles(values):
    # The outermost levels move in a little, or one outlier would stretch a whole 2% of the draws.
    return np.quantile(values, np.clip(LEVELS, 0.002, 0.998)).round(4).tolist()


def fit_charge(workbook):
    table = pd.read_excel(workbook)
    initial = table["SOC arrival"] / 100
    wanted = table["SOC departure"] / 100
    fill = ((wanted - initial) / (1 - initial)).clip(0, 1)
    fit = {"initial_quantiles": quantiles(initial), "fill_quantiles": quantiles(fill)}
    z = np.random.default_rng(0).standard_normal((2, 400_000))

    def correlation_error(rho):
        first = np.interp(stats.norm.cdf(z[0]), LEVELS, fit["initial_quantiles"])
        mixed = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
        share = np.interp(stats.norm.cdf(mixed), LEVELS, fit["fill_quantiles"])
        return np.corrcoef(first, first + share * (1 - first))[0, 1] - initial.corr(wanted)

    return {**fit, "copula_correlation": round(optimize.brentq(correlation_error, -0.9, 0.9), 4)}


def paper(case_study, workbook):
    prices = pd.read_csv(case_study / "prices.csv", index_col="date").query("study_day == 1")
    departures = pd.read_csv(case_study / "departures.csv")
    delays = pd.read_csv(case_study / "delay_compensation.csv")
    return {
        "credit": {
            "prices": "ISO New England day-ahead hub prices, from the price figure of arXiv:2512.15583",
            "departures": "ACN-Data (Caltech), from the departure figure of arXiv:2512.15583",
            "delay": "The survey of Suel et al., as approximated in arXiv:2512.15583",
            "charge": "Fitted to the Level-3 EV charging dataset of EPFL DESL",
        },
        "usd_per_mwh_by_hour": {day: row.tolist() for day, row in prices.filter(like="he").iterrows()},
        "departures_by_hour": departures["departures"].tolist(),
        "delay_usd": delays["usd_for_one_hour"].tolist(),
        "delay_respondents": delays["respondents"].tolist(),
        "charge": fit_charge(workbook),
    }


def workplace(log):
    table = pd.read_csv(log, parse_dates=["Start", "End"])
    start = table["Start"]
    sessions = pd.DataFrame(
        {
            "arrival_hour": start.dt.hour + start.dt.minute / 60,
            "stay_hours": (table["End"] - start).dt.total_seconds() / 3600,
            "energy_kwh": table["Energy"],
        }
    )[start.dt.day_of_week < 5]
    sessions = sessions[sessions["arrival_hour"].between(FIRST_HOUR, LAST_HOUR - 1)]
    sessions = sessions[sessions["arrival_hour"] + sessions["stay_hours"] <= LAST_HOUR]
    scores = stats.norm.ppf(sessions.rank() / (len(sessions) + 1))
    return {
        "credit": "Fitted to ACN-Data (Caltech): weekday stays within 06:00-22:00, Nov 2018 to Jan 2019",
        "sessions": len(sessions),
        "quantiles": {name: quantiles(column) for name, column in sessions.items()},
        "copula_correlation": np.corrcoef(scores.T).round(4).tolist(),
    }


def write(name, content):
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    (DATA / name).write_text("{\n" + lines + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    folder, desl, caltech = map(Path, sys.argv[1:])
    write("paper.json", paper(folder, desl))
    write("workplace.json", workplace(caltech))
