"""The note that says how long a slow run will take."""

import logging

import numpy as np
import pytest
from pairs import rows_of

import mpisub
from mpisub.run import plan
from mpisub.solvers import duration

SUM = mpisub.builtin("facility-location") + mpisub.builtin("graph-cut")
GROUPED = {"groups": np.arange(300) % 2, "within_groups": True}


def notes(caplog):
    return [text for text in caplog.messages if "is likely to take about" in text]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"objective": "log-det"}, "use k-center"),
        ({"objective": "log-det"} | GROUPED, "use k-center"),
        ({"algorithm": "greedy"}, "neighbour lists"),
        ({"objective": "graph-cut"}, "--algorithm graph-greedy"),
        ({"objective": "graph-cut", "algorithm": "graph-greedy"}, "--clients"),
        ({"objective": SUM}, "Exact "),
    ],
)
def test_the_note_has_advice_and_changes_no_answer(options, advice, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "mpisub")
    x = rows_of("signed", 300)
    quiet = mpisub.select(x, 20, **options)
    assert not notes(caplog)
    monkeypatch.setattr(duration, "_SECONDS_WORTH_A_NOTE", 1e-12)
    assert mpisub.select(x, 20, **options).gains == quiet.gains
    [text] = notes(caplog)
    assert advice in text


def test_it_comes_before_the_work_and_grows_as_the_square_of_k(caplog, monkeypatch):
    def stop(problem):
        raise KeyboardInterrupt

    caplog.set_level(logging.INFO, "mpisub")
    monkeypatch.setattr(plan, "greedy", stop)
    x = np.random.default_rng(0).normal(size=(50_000, 2))
    for k in 5000, 10_000, 40_000:
        with pytest.raises(KeyboardInterrupt):
            mpisub.select(x, k, objective="log-det")
    said = [text.split("about ")[1].split(".")[0].split() for text in notes(caplog)]
    minutes = [int(amount) * {"minutes": 1, "hours": 60}[unit] for amount, unit in said]
    assert np.divide(minutes, minutes[0]) == pytest.approx([1, 4, 64], rel=0.25)
