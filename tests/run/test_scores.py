"""`--score-weight` as a share."""

import numpy as np
import pytest
from point_clouds import blobs
from scipy import sparse

import mpisub

RANDOM = np.random.default_rng(0)
INPUTS = {
    "lists": (x := blobs(3000, 6), x[:, 0] + RANDOM.normal(size=3000)),
    "sets": (sparse.random(900, 2000, 0.005, "csr", random_state=0), RANDOM.normal(size=900)),
}


@pytest.mark.parametrize("name", INPUTS)
def test_a_share_goes_from_the_objective_alone_to_the_scores_alone(name):
    x, scores = INPUTS[name]
    runs = [
        mpisub.select(x, 120, scores=scores, score_weight=f"{share}%").indices
        for share in (0, 15, 50, 85, 100)
    ]
    assert runs[0] == mpisub.select(x, 120).indices
    assert runs[-1] == np.argsort(-scores)[:120].tolist()
    totals = np.array([scores[picks].sum() for picks in runs])
    values = np.array([mpisub.evaluate(x, picks).value for picks in runs])
    assert (np.diff(totals) > 0).all() and (np.diff(values) < 0).all()
    of_score = (totals[2] - totals[0]) / (totals[-1] - totals[0])
    of_value = (values[2] - values[-1]) / (values[0] - values[-1])
    assert min(of_score, of_value) > 0.6 and abs(of_score - of_value) < 0.2


@pytest.mark.parametrize("name", INPUTS)
def test_shifting_or_scaling_the_scores_changes_nothing(name):
    x, scores = INPUTS[name]
    first, *others = (
        mpisub.select(x, 120, scores=each, score_weight="30%")
        for each in (scores, 1e-9 * scores, 77 * scores - 1e4)
    )
    assert all(set(other.indices) == set(first.indices) for other in others)
    again = mpisub.evaluate(x, first, scores=scores, score_weight="30%")
    assert again.value == pytest.approx(first.value) and first.parameters["score_weight"] == "30%"


def test_the_best_scored_keep_their_quotas_and_equal_scores_say_nothing():
    (x, scores), groups = INPUTS["sets"], np.arange(900) % 3
    result = mpisub.select(x, 30, scores=scores, score_weight="100%", groups=groups, initial=[0])
    right = [
        row
        for group in range(3)
        for row in sorted(range(group or 3, 900, 3), key=scores.__getitem__)[-10:]
    ]
    assert sorted(result.indices) == sorted(right)
    flat = mpisub.select(x, 30, scores=np.full(900, -2.0), score_weight="60%")
    assert flat.indices == mpisub.select(x, 30).indices


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"scores": [-1, 1]}, "such as 50%"),
        ({"scores": [0, 1], "score_weight": "120%"}, "at most 100%"),
        ({"score_weight": "50%"}, "give --scores"),
    ],
)
def test_bad_weights(options, phrase):
    with pytest.raises(mpisub.InputError, match=phrase):
        mpisub.select([{1}, {2}], 1, **options)
