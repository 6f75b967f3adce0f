"""Kernels see their arguments as Python does, with either kind: also run with MPISUB_JIT=numba."""

import os

import numpy as np
import pytest

from mpisub.jit import copy_run, helper, kernel, kernel_kind, prefetch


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


def test_read_only_arrays_unsigned_numbers_defaults_and_the_two_instructions():
    @kernel
    def shifted(source, target, bits, place=1) -> None:
        prefetch(source, 1 << 30)
        copy_run(source, 1, target, place, bits & 3)

    source, target = np.frombuffer(b"abcd", np.uint8), np.zeros(4, np.uint8)
    assert shifted(source, target, np.uint64(2**63 + 2)) == 0
    assert target.tobytes() == b"\0bc\0"


def test_the_kind_that_was_asked_for_is_the_one_that_runs():
    is_known = os.uname().machine == "x86_64" and os.uname().sysname == "Linux"
    asked = os.environ.get("MPISUB_JIT", "loader")
    assert kernel_kind() == asked or not (is_known or asked == "numba")


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="looks for x86's instructions")
@pytest.mark.skipif(os.environ.get("MPISUB_JIT") == "numba", reason="only the loader has objects")
def test_a_loop_in_a_helper_is_inlined_and_vectorised(monkeypatch):
    from llvmlite.binding import TargetMachine

    from mpisub.jit.compiler import machine_code

    @helper
    def total(values):
        found = 0
        for place in range(len(values)):
            found += values[place]
        return found

    @helper
    def first_total(matrix) -> int:
        return total(matrix[0])

    monkeypatch.setattr(TargetMachine, "emit_object", TargetMachine.emit_assembly)
    assembly = machine_code(first_total, [("<i8", 2)], "entry")
    assert "paddq" in assembly and "callq" not in assembly


@pytest.mark.skipif(os.environ.get("MPISUB_JIT") == "numba", reason="only the loader cannot")
def test_a_kernel_that_may_raise_is_refused():
    @kernel
    def picky(number) -> int:
        if number < 0:
            raise ValueError
        return number

    with pytest.raises(TypeError, match="allocates or raises"):
        picky(1)
