"""Small tables as text, for the tests of the readers."""

import pytest

OSLO = {"timezone": "Europe/Oslo"}
QUARTERS = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(0, 1441, 15)]


def lines(*rows):
    return "\n".join(rows) + "\n"


def by_start(series):
    return {f"{start:%d %H:%M}": pytest.approx(value) for start, value in series.items()}
