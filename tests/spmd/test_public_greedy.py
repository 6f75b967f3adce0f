import pytest
from public_cases import CASES, case_id
from support import public

import mpisub

pytestmark = [pytest.mark.mpi, pytest.mark.public, pytest.mark.timeout(120)]


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_greedy_gives_the_known_picks(comm, case):
    result = mpisub.select(public(case.name), case.k, algorithm="greedy", **case.options)
    assert (result.n, result.ranks) == (case.rows, comm.size)
    if case.distance:
        assert result.mean_squared_distance == pytest.approx(case.distance, rel=case.tolerance)
    else:
        assert result.value == pytest.approx(case.value, rel=case.tolerance)
    picks = result.labels if case.first and isinstance(case.first[0], str) else result.indices
    assert tuple(picks[: len(case.first)]) == case.first
    assert result.rounds <= 20


def test_the_awkward_files(comm):
    with pytest.raises(mpisub.InputError, match="truncated"):
        mpisub.select(public("TRUNCATED-soc-Epinions1.txt.gz"), 5)

    letters = mpisub.select(public("letter-recognition.data"), 5, clients=500)
    assert letters.n == 20000 and all(len(label) == 1 for label in letters.labels)

    with pytest.raises(mpisub.InputError, match=r"line 34: column 'horsepower'.*--missing"):
        mpisub.select(public("mpg.csv"), 5)
    cars = mpisub.select(public("mpg.csv"), 398, missing="drop", algorithm="greedy")
    assert set(range(398)) - set(cars.indices) == {32, 126, 330, 336, 354, 374}
    assert cars.labels[cars.indices.index(1)] == "buick skylark 320"

    for name, rows in ("heart_scale.svm", 270), ("bcsstk13.mtx", 2003):
        assert mpisub.select(public(name), 3).n == rows
        with pytest.raises(mpisub.InputError, match=r"row \d+, column \d+ is -"):
            mpisub.select(public(name), 3, objective="feature-based")


def test_layouts_of_one_matrix_give_one_answer(comm):
    def answer(name, **options):
        result = mpisub.select(public(name), 8, load="parallel", **options)
        return result.indices, result.labels

    csr, csc, dense = (
        answer(f"pbmc-small-x-{layout}.h5ad", objective="facility-location")
        for layout in ("csr", "csc", "dense")
    )
    assert csr == csc == dense
    for dataset in ("raw/X", "obsm/X_pca"):
        new, old = (
            answer(f"pbmc68k_reduced{age}.h5ad", dataset=dataset) for age in ("", "_legacy")
        )
        assert new == old
