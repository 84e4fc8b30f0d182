import json

import pytest

from v2g_baselines import Estimate, Sweep
from v2g_training.pages.charts import error_bars, new_figure
from v2g_training.paper import savings
from v2g_training.paper.reproduction import reproduce, tally_sentences
from v2g_training.paper.study import Study


@pytest.mark.parametrize(
    ("values", "numbers"),
    [("equations", "0 agree, 3 differ"), ("study", "1 agrees, 2 differ")],
)
def test_each_published_number_counts_once_and_says_what_it_needs(tmp_path, values, numbers):
    claims, record = reproduce(tmp_path, ["schedules", "negative-payment"], Study(2, 0, values, Sweep()))
    sentences = tally_sentences(claims)
    assert sentences[:2] == [
        f"Published numbers: of 3, {numbers} and 0 are inconclusive.",
        "Published zeros: of 4, 4 agree, 0 differ and 0 are inconclusive.",
    ]
    assert {claim["published"]: claim["only_with"] for claim in record["claims"] if claim["only_with"]} == {
        "5.0 kWh": "the authors' bus limit of 30 kW",
        "24 min": "the authors' values",
        "-104": "the authors' values and payment formula",
    }
    assert json.loads(json.dumps(record))["tally"]["zero"] == {"agrees": 4, "differs": 0, "inconclusive": 0}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sentences[0] in page and page.count("is reproduced only with") == 3
    assert "Means are over" not in page
    assert not (tmp_path / "summary.json").exists()


@pytest.mark.parametrize(
    ("names", "used"),
    [(["information"], "over 2 random days"), (["information", "admm"], "over 2 to 3 random days")],
)
def test_the_lead_gives_the_days_that_worked(tmp_path, monkeypatch, names, used):
    study = Study(3, 0, "equations", Sweep())
    failing = study.days()[0].name

    def fail_once(day):
        if day.name == failing:
            raise ValueError("no solution")
        return [0.15, 33.95]

    monkeypatch.setattr(savings, "_information_savings", fail_once)
    claims, record = reproduce(tmp_path, names, study)
    assert used in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (record["days"], record["days_used"]["information"]) == (3, 2)
    assert {claim.verdict for claim in claims} == {"inconclusive"}


def test_error_bars_reach_each_end_of_an_uneven_interval():
    _, (axes,) = new_figure()
    error_bars(axes, [1, 2, 3], [Estimate(5, 4, 9), Estimate(-1, -3, 0), Estimate(2)], "")
    bars = axes.collections[0].get_segments()
    assert [bar[:, 1].tolist() for bar in bars] == [[4, 9], [-3, 0], [2, 2]]
