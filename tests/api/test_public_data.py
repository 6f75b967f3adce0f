"""Public data, against values that were computed independently."""

import pytest
from public_cases import CASES, case_id
from support import public

import mpisub
from mpisub.cli.summary import summary


def select(name, k, **options):
    case = next(case for case in CASES if case.name == name)
    return mpisub.select(public(name), k, **case.options, **options)


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_the_default_is_close_to_greedy(case):
    result = mpisub.select(public(case.name), case.k, **case.options)
    if case.distance:
        assert result.mean_squared_distance <= 1.01 * case.distance
    else:
        assert result.value >= case.default_share * case.value


@pytest.mark.parametrize(
    ("name", "k", "least"),
    [
        ("retail.dat", 500, 1.005 * 7996),
        ("ca-GrQc.txt", 100, 1.005 * 1954),
        ("rail507.dat", 50, 1.02 * 350),
    ],
)
def test_swapping_beats_greedy(name, k, least):
    assert select(name, k, algorithm="greedy", finish="swap").value >= least


@pytest.mark.parametrize(
    ("name", "k", "share", "optimum"),
    [
        ("retail.dat", 500, 0.95, 0),
        ("ca-GrQc.txt", 100, 0.98, 1969),
        ("facebook_combined.txt", 5, 0.98, 3463),
        ("wiki-Vote.txt", 50, 0.98, 2263),
        ("web-NotreDame.txt.gz", 1000, 0.98, 0),
        ("rail507.dat", 50, 0.90, 0),
        ("mnist-test.h5", 100, 0.98, 0),
    ],
)
def test_certify_proves(name, k, share, optimum):
    result = select(name, k, algorithm="greedy", certify=True)
    assert max(optimum, result.value) <= result.upper_bound <= result.value / share


def test_certify_proves_cosine_facility_location():
    result = mpisub.select(public("mnist-test.h5"), 100, metric="cosine", certify=True)
    assert 7989.288 <= result.upper_bound <= result.value / 0.97


@pytest.mark.parametrize("algorithm", ["threshold", "dense", "sparse", "greedy", "randgreedi"])
@pytest.mark.parametrize("certify", [False, True])
def test_no_bound_is_below_a_proved_optimum(algorithm, certify):
    for case in CASES:
        if case.optimum:
            result = select(case.name, case.k, algorithm=algorithm, certify=certify, finish="none")
            assert result.upper_bound is not None or algorithm == "randgreedi"
            assert (result.upper_bound or case.optimum) >= case.optimum


def test_the_summary_names_the_option_that_finds_more():
    default, greedy = (
        mpisub.select(public("rail507.dat"), 50, algorithm=name) for name in ("auto", "greedy")
    )
    assert default.value < greedy.value and "--algorithm greedy" in summary(default, None)
    assert greedy.advice is None and mpisub.select(public("ca-GrQc.txt"), 100).advice is None
