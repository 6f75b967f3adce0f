"""Every form of the integer product that this processor can run gives the very same search."""

import json
import sys
from pathlib import Path

import forms_of_product
import numpy as np
import pytest
from support import run

from mpisub.jit.machine import processor

HASWELL = {"MPISUB_JIT": "loader", "NUMBA_CPU_NAME": "haswell"}
#: Each form's name, the feature that it needs, and the settings that lead to it.
FORMS = [
    ("avx512vnni", "avx512vnni", {"MPISUB_JIT": "loader"}),
    ("avxvnni", "avxvnni", HASWELL | {"NUMBA_CPU_FEATURES": "+avx2,+avxvnni"}),
    ("avx2", "avx2", HASWELL | {"NUMBA_CPU_FEATURES": "+avx2"}),
    ("portable", "sse2", {"MPISUB_JIT": "loader", "NUMBA_CPU_NAME": "generic"}),
    ("portable", None, {"MPISUB_JIT": "numba"}),
]
FEATURES = processor()[2].split(",")


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(kind, each) for kind, feature, each in FORMS if feature is None or f"+{feature}" in FEATURES],
)
def test_a_form_agrees_with_numpy_and_with_this_process(kind, settings):
    done = run([sys.executable, Path(forms_of_product.__file__)], env=settings, timeout=200)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["kind"] == kind
    assert np.array_equal(found["edges"], forms_of_product.searches())
