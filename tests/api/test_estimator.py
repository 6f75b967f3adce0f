import inspect
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits, make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)
from support import run

import mpisub
from mpisub import SubsetSelector

X, Y = make_blobs([60, 30, 10], 4, cluster_std=3, random_state=0)
NEW = make_blobs(200, 4, cluster_std=6, random_state=1)[0]


@parametrize_with_checks([SubsetSelector(3), SubsetSelector(metric="cosine", standardize=True)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_column_names_are_held_to():
    check_dataframe_column_names_consistency("SubsetSelector", SubsetSelector(3))


def test_every_option_is_a_parameter_that_survives_cloning_and_pickling():
    defaults = {n: p.default for n, p in inspect.signature(mpisub.select).parameters.items()}
    del defaults["data"]
    assert SubsetSelector().get_params() == defaults
    given = {name: f"some {name}" for name in defaults}
    for selector in (SubsetSelector(**given), SubsetSelector().set_params(**given)):
        assert clone(selector).get_params() == given
        assert pickle.loads(pickle.dumps(selector)).get_params() == given
    assert repr(SubsetSelector(5, metric="cosine")) == "SubsetSelector(k=5, metric='cosine')"
    with pytest.raises(TypeError, match="metirc"):
        SubsetSelector(5, metirc="cosine")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {"metric": "cosine", "seed": 3}),
        (X, {"objective": "log-det", "initial": [1, 2]}),
        (X, {"objective": 2 * mpisub.builtin("log-det") + mpisub.builtin("facility-location")}),
        (sparse.csc_matrix(X > 3), {}),
        (pd.DataFrame(X).add_prefix("x"), {"scores": np.arange(100.0)}),
    ],
)
def test_it_picks_what_select_picks(data, options):
    fitted = pickle.loads(pickle.dumps(clone(SubsetSelector(4, **options)).fit(data)))
    result = mpisub.select(data, 4, **options)
    assert fitted.indices_.tolist() == fitted.result_.indices == result.indices
    assert fitted.gains_.tolist() == result.gains


@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix, sparse.csr_array, pd.DataFrame])
def test_resampling_keeps_the_types(kind):
    classes = pd.Series(Y, index=np.random.default_rng(0).permutation(100), name="class")
    selector = SubsetSelector(9, objective="facility-location", quota="equal")
    rows, theirs = selector.fit_resample(kind(X), classes)
    assert type(rows) is type(kind(X))
    assert (sparse.csr_array(rows).toarray() == X[selector.indices_]).all()
    assert theirs.equals(classes.iloc[selector.indices_])
    assert np.bincount(theirs).tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"k": 0.2, "quota": "proportional"}, [12, 6, 2]),
        ({"quota": 4}, [4, 4, 4]),
        ({"quota": {"a": 1, "b": 2, "c": 5}}, [1, 2, 5]),
        ({"within_groups": True}, [6, 3, 1]),
    ],
)
def test_the_classes_are_the_groups(options, counts):
    _, classes = SubsetSelector(**options).fit_resample(X.tolist(), ["abc"[y] for y in Y])
    assert [classes.count(name) for name in "abc"] == counts


def test_what_cannot_be_done_is_refused():
    with pytest.raises(ValueError, match="requires y"):
        SubsetSelector(3, quota="equal").fit(X)
    with pytest.raises(ValueError, match="one class a row"):
        SubsetSelector(3, quota="equal").fit(X, np.eye(3)[Y])
    with pytest.raises(ValueError, match="inconsistent"):
        SubsetSelector(3).fit_resample(X, Y[:50])
    with pytest.raises(ValueError, match="chooses rows"):
        SubsetSelector(3, transpose=True).fit(X)
    with pytest.raises(NotFittedError):
        SubsetSelector(3).predict(X)
    assert not hasattr(SubsetSelector(3, objective="log-det"), "predict")
    assert not hasattr(SubsetSelector(3).fit(sparse.csr_array(X > 3)), "predict")


def tanimoto(a, b):
    return 1 - a @ b.T / ((a * a).sum(1)[:, None] + (b * b).sum(1) - a @ b.T)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("options", "distances"),
    [
        ({}, cdist),
        ({"objective": "k-center"}, cdist),
        ({"metric": "rbf", "gamma": 50}, cdist),
        ({"metric": "cosine"}, lambda a, b: cdist(a, b, "cosine")),
        ({"metric": "tanimoto"}, tanimoto),
        ({"weights": [9, 0, 1, 2]}, lambda a, b: cdist(a, b, w=[9, 0, 1, 2])),
        ({"standardize": True}, lambda a, b: cdist(a, b, "seuclidean", V=X.clip(0).var(0))),
    ],
)
def test_predict_finds_the_nearest_pick(kind, options, distances):
    rows, new = X.clip(0), NEW.clip(0)[NEW.max(1) > 0]
    selector = SubsetSelector(7, **{"objective": "facility-location"} | options).fit(kind(rows))
    table = distances(new, rows[selector.indices_])
    for asked in (new, sparse.csr_array(new)):
        found = table[np.arange(len(new)), selector.predict(asked)]
        assert found == pytest.approx(table.min(1), abs=1e-12)


def test_predict_far_from_the_origin():
    selector = SubsetSelector(7).fit(X + 1e9)
    assert (selector.predict(NEW + 1e9) == cdist(NEW, X[selector.indices_]).argmin(1)).all()


def test_predict_from_precomputed_similarities():
    selector = SubsetSelector(5, metric="precomputed").fit(1 / (1 + cdist(X, X)))
    nearest = cdist(NEW, X[selector.indices_]).argmin(1)
    assert (selector.predict(1 / (1 + cdist(NEW, X))) == nearest).all()


@pytest.mark.parametrize("missing", ["mean", "zero", "drop"])
def test_predict_treats_gaps_as_the_fit_did(missing):
    rows, new = X.copy(), NEW.copy()
    rows[::7, 1] = new[::3, 1] = np.nan
    selector = SubsetSelector(6, missing=missing).fit(rows)
    fill = np.nanmean(rows[:, 1]) if missing == "mean" else 0
    table = cdist(np.nan_to_num(new, nan=fill), np.nan_to_num(rows, nan=fill)[selector.indices_])
    nearest = table.argmin(1)
    if missing == "drop":
        nearest[::3] = -1
    assert (selector.predict(new) == nearest).all()


def test_a_frame_may_hold_labels_groups_and_costs():
    frame = pd.DataFrame(X, columns=[*"wxyz"]).assign(
        name=[f"row {i}" for i in range(100)], kind=Y * 1000, price=np.arange(100) % 5 * 100 + 100
    )
    selector = SubsetSelector(groups="kind", quota=2, costs="price", budget=900)
    rows, nothing = selector.fit_resample(frame)
    assert nothing is None
    assert rows.equals(frame.iloc[selector.indices_])
    assert selector.result_.labels == rows["name"].tolist()
    assert 0 < rows["price"].sum() <= 900
    assert rows["kind"].value_counts().max() <= 2
    assert (selector.predict(frame) == cdist(X, X[selector.indices_]).argmin(1)).all()


def test_as_a_sampler_in_a_pipeline_that_is_searched():
    images, digits = load_digits(return_X_y=True)
    steps = StandardScaler(), SubsetSelector(quota="equal"), KNeighborsClassifier(1)
    search = GridSearchCV(make_pipeline(*steps), {"subsetselector__k": [10, 80]}, cv=2)
    best = search.fit(images[:600], digits[:600]).best_estimator_
    assert best[-1].n_samples_fit_ == 80
    assert np.bincount(digits[best[1].indices_]).tolist() == [8] * 10
    assert best.score(images[600:], digits[600:]) > 0.75


def test_only_the_estimator_needs_scikit_learn():
    script = (
        "import sys; sys.modules['sklearn'] = None\n"
        "from mpisub import *; import inspect, mpisub; inspect.getmembers(mpisub)\n"
        "print(select([{1}, {1, 2}], 1).indices); mpisub.SubsetSelector"
    )
    done = run([sys.executable, "-c", script])
    assert done.stdout == "[1]\n"
    assert "`sklearn` extra" in done.stderr.splitlines()[-1]


ON_RANKS = """
import numpy as np, pytest
from mpi4py import MPI
from mpisub import SubsetSelector

X = np.random.default_rng(0).normal(size=(90, 3)) * [1, 5, 25]
y, own = np.arange(90) % 3, [slice(0, 20), slice(20, 90)][MPI.COMM_WORLD.rank]
options = {"k": 9, "quota": "equal", "standardize": True}
alone = SubsetSelector(comm=MPI.COMM_SELF, **options).fit(X, y)
assert (SubsetSelector(**options).fit(X, y).indices_ == alone.indices_).all()
spread = SubsetSelector(distributed=True, **options)
rows, _ = spread.fit_resample(X[own], y[own])
assert (rows == X[[i for i in alone.indices_ if own.start <= i < own.stop]]).all()
assert (spread.predict(X) == alone.predict(X)).all()
with pytest.raises(ValueError, match="differs between the ranks"):
    SubsetSelector(9).fit(X[own])
"""


@pytest.mark.launcher
def test_ranks_fit_together():
    done = run([sys.executable, "-c", ON_RANKS], 2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("metric", ["tanimoto", "cosine", "euclidean"])
@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize("new_items", [range(15, 40), range(15, 60), range(50, 60)])
def test_predict_matches_items_by_name(metric, is_text, new_items):
    random, words = np.random.default_rng(0), np.array([f"w{at:02}" for at in range(60)])
    old, new = (
        [random.choice(items, random.integers(2, 9), replace=False) for _ in range(50)]
        for items in (range(40), new_items)
    )

    def table(sets):
        cells = [" ".join(words[x]) if is_text else words[x].tolist() for x in sets]
        return pd.DataFrame({"words": cells})

    selector = SubsetSelector(6, metric=metric, format="text" if is_text else None).fit(table(old))
    nearest = pickle.loads(pickle.dumps(selector)).predict(table(new))
    old, new = (np.array([np.isin(range(60), x) for x in sets]) for sets in (old, new))
    distances = cdist(new, old[selector.indices_], metric.replace("tanimoto", "jaccard"))
    assert distances[range(50), nearest] == pytest.approx(distances.min(axis=1))
