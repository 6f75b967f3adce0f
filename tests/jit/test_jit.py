"""Kernels see their arguments as Python does, and stored ones run without Numba."""

import sys

import numpy as np
import pytest
from support import run

from mpisub.jit import kernel


@pytest.fixture(autouse=True)
def nothing_stored(monkeypatch):
    """The cache's key does not cover this file."""
    monkeypatch.setattr("mpisub.jit.cache.cache_folder", lambda: None)


def test_arrays_numbers_and_none_arrive_whole():
    @kernel
    def row_sums(matrix, weights, offset, is_negated, out) -> int:
        for row in range(len(matrix)):
            out[row] = offset
            for column in range(matrix.shape[1]):
                out[row] += matrix[row, column] * (1 if weights is None else weights[column])
            out[row] *= -1 if is_negated else 1
        return -matrix.shape[1] << 40

    x, out = np.arange(24, dtype=np.float32).reshape(4, 6), np.empty(4)
    assert row_sums(x, None, 0.5, False, out) == -6 << 40
    assert out.tolist() == (x.sum(axis=1) + 0.5).tolist()
    weights = np.arange(6, dtype=np.int16)[::-2]
    assert row_sums(x[::-1, ::2], weights, np.int64(2), np.True_, out) == -3 << 40
    assert out.tolist() == (-(x[::-1, ::2] @ weights + 2)).tolist()


def test_a_kernel_that_may_raise_is_refused():
    @kernel
    def picky(number) -> int:
        if number < 0:
            raise ValueError
        return number

    with pytest.raises(TypeError, match="allocates or raises"):
        picky(1)


@pytest.mark.parametrize("setting", ["NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT"])
def test_a_second_run_does_not_import_numba_however_it_is_set(setting, tmp_path):
    script = (
        "import sys, mpisub\n"
        "print(mpisub.evaluate([{1}, {2, 3}], [1]).value, 'numba' in sys.modules)"
    )
    env = {"MPISUB_CACHE_DIR": str(tmp_path), setting: "1"}
    printed = [run([sys.executable, "-c", script], env=env).stdout for _ in range(2)]
    assert printed == ["2.0 True\n", "2.0 False\n"]
