"""How much to pick: quotas shared out, the ordinary edges, `evaluate`, and what is refused."""

import numpy as np
import pytest
from support import assert_refused, cli

import mpisub
from mpisub.cli.main import main

SETS = [{row} for row in range(20)]
GROUPS = ["a"] * 11 + ["b"] * 7 + ["c"] * 2
COSTS = [row + 1.0 for row in range(20)]


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"k": 10}, [6, 3, 1]),  # 5.5, 3.5 and 1: of equal remainders, the larger group's wins
        ({"k": 7}, [4, 2, 1]),  # 3.85, 2.45 and 0.7
        ({"k": "25%"}, [3, 2, 0]),
        ({"k": 12, "quota": "equal"}, [5, 5, 2]),
        ({"k": 17, "quota": "equal"}, [8, 7, 2]),
        ({"k": 99}, [11, 7, 2]),
        ({"quota": 3}, [3, 3, 2]),
        ({"quota": 0}, [0, 0, 0]),
        ({"quota": 3, "k": 4}, [3, 1, 0]),
        ({"quota": {"a": 1, "b": 0, "c": 5}}, [1, 0, 2]),
        ({"quota": 2, "initial": [18]}, [2, 2, 1]),
    ],
)
def test_quotas_are_shared_out(options, counts):
    result = mpisub.select(SETS, groups=GROUPS, **options)
    assert result.group_counts == dict(zip("abc", counts, strict=True))
    assert [sum(GROUPS[row] == name for row in result.indices) for name in "abc"] == counts


@pytest.mark.parametrize(
    ("options", "picks", "cost"),
    [
        ({"costs": [3, 2, 4], "budget": 1}, [], 0),
        ({"costs": [0, 2, 0], "budget": 0}, [0, 2], 0),
        ({"costs": [0.1, 0.2, 4], "budget": 0.3}, [0, 1], 0.3),
        ({"costs": [3, 2, 4], "budget": 1e300}, [0, 1, 2], 9),
        ({"costs": [3, 2, 4], "budget": 9, "k": 1}, [1], 2),
        ({"costs": [0, 0, 0], "cover": "100%"}, [0, 1, 2], 0),
        ({"costs": [3, 2, 4], "cover": 0}, [], 0),
        ({"cover": 1.5}, [0, 1], 2),
        ({"cover": "100%", "initial": [0, 1, 2]}, [], 0),
    ],
)
def test_edges_are_ordinary(options, picks, cost):
    result = mpisub.select(SETS[:3], **options)
    assert (sorted(result.indices), result.cost, result.value) == (picks, cost, len(picks))


def test_auto_names_the_algorithm_that_ran():
    many = [{row % 50} for row in range(1000)]
    assert mpisub.select(many, 3).algorithm == "threshold"
    assert mpisub.select(SETS, 3).algorithm == "greedy"  # the root takes all of so few rows
    assert mpisub.select(many, 3, costs=[1] * 1000).algorithm == "threshold"
    assert mpisub.select(SETS, 3, groups=GROUPS).algorithm == "greedy"


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({}, "say how much to pick"),
        ({"budget": 5}, "--budget needs each row's cost; give --costs"),
        ({"budget": -1, "costs": COSTS}, "--budget is -1"),
        ({"budget": 5, "costs": [1, -2, *COSTS[2:]]}, "row 1"),
        ({"budget": 5, "costs": [1, 2, np.nan, *COSTS[3:]]}, "row 2"),
        ({"k": 3, "groups": [*GROUPS[:-1], None]}, "row 19 .* has no group. Give it one"),
        ({"quota": 2}, "--quota needs each row's group; give --groups"),
        ({"k": 2, "within_groups": True}, "--within-groups needs each row's group"),
        ({"quota": {"d": 1}, "groups": GROUPS}, "no row is in a group 'd'.* are 'a', 'b'"),
        ({"quota": "equal", "groups": GROUPS}, "shares K among the groups; give -k"),
        ({"quota": "even", "k": 3, "groups": GROUPS}, "no such file; give proportional, equal"),
        ({"quota": -1, "groups": GROUPS}, "--quota is -1"),
        ({"cover": 21}, "cannot be reached: all the rows together are worth 20. Give at most"),
        ({"cover": 20, "initial": [0]}, "add 19 to the initial ones"),
        ({"cover": 21, "metric": "cosine"}, "cannot be reached: .* are worth 20"),
        ({"cover": "101%"}, "at most 100%"),
        ({"cover": 5, "k": 3}, "leave -k out"),
        ({"cover": 5, "budget": 3, "costs": COSTS}, "takes no --budget"),
        ({"cover": 5, "metric": "cosine", "clients": 4}, "give --clients all"),
        ({"cover": 5, "algorithm": "threshold"}, "cannot honour --cover. Leave --algorithm out"),
        ({"k": 5, "groups": GROUPS, "algorithm": "randgreedi"}, "cannot honour --groups"),
        ({"budget": 5, "costs": COSTS, "objective": "k-center"}, "cannot honour --budget"),
        ({"k": 5, "groups": GROUPS, "objective": "k-center"}, "Add --within-groups"),
        ({"k": 5, "groups": GROUPS, "within_groups": True, "target": SETS}, "--target are in none"),
    ],
)
def test_bad_input_is_named_with_its_cure(options, phrase):
    with pytest.raises(mpisub.InputError, match=phrase):
        mpisub.select(SETS, **options)


@pytest.mark.launcher
def test_ranks_share_one_message(tmp_path):
    (tmp_path / "sets.dat").write_text("1 2\n2 3\n4\n")
    done = cli("select", tmp_path / "sets.dat", "--format", "sets", "--cover", 5, ranks=2)
    assert_refused(done, "--cover 5 cannot be reached", "worth 4")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"k": 2}, "it has 3 rows, and -k allows 2"),
        ({"costs": COSTS, "budget": 5}, "it costs 6, and --budget is 5"),
        ({"groups": GROUPS, "quota": 2}, "it has 3 from group 'a', whose quota is 2"),
        ({"groups": GROUPS}, "it has 3 from group 'a', whose quota is 2"),
        ({"cover": "50%"}, "its value, 3, is short of --cover's 10"),
    ],
)
def test_evaluate_says_how_a_subset_breaks_the_limit(options, phrase):
    result = mpisub.evaluate(SETS, [0, 1, 2], **options)
    assert (result.value, result.broken_limits) == (3, [phrase])


def test_rows_that_are_all_one_point_break_no_target():
    result = mpisub.select(np.ones((9, 3)), cover="100%")
    assert (result.value, result.broken_limits) == (0, None)


def test_evaluate_bounds_the_optimum_under_the_limit():
    result = mpisub.evaluate(SETS, [9], costs=COSTS, budget=10, certify=True)
    assert (result.cost, result.broken_limits) == (10, None)
    assert result.upper_bound == pytest.approx(4)
    result = mpisub.evaluate(SETS, [7, 8, 9], costs=COSTS, cover=3)
    assert (result.cost, result.cost_lower_bound, result.broken_limits) == (27, 6, None)


def test_the_summary_has_the_cost_and_the_groups(tmp_path, capsys):
    table = tmp_path / "rows.csv"
    table.write_text("kind,price,x,y\nu,1,1,0\nu,5,1,1\nv,2,0,1\n")
    flags = ["--objective", "coverage", "--costs", "price", "--groups", "kind"]
    assert main(["select", str(table), *flags, "--budget", "4"]) == 0
    printed = capsys.readouterr().out
    assert "3 of a budget of 4" in printed
    assert "1 from u, 1 from v" in printed
    assert main(["select", str(table), *flags, "--cover", "100%"]) == 0
    assert "no picks reach the target for less" in capsys.readouterr().out
