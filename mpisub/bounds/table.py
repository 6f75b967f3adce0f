"""Which dual bounds which objective."""

import numpy as np

from mpisub.bounds.duals import CappedDual, Dual, TangentDual
from mpisub.bounds.facility_location import FacilityDual, MaximumDual, SmallGroupsDual
from mpisub.core.rows import Rows
from mpisub.objectives.column_kernels import unpacked
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.facility import Facility
from mpisub.objectives.facility_in_groups import SmallGroups
from mpisub.objectives.options import CONCAVE
from mpisub.objectives.oracle import Oracle


def dual_for(f: Oracle, picks: Rows) -> Dual | None:
    """Return f's dual, starting near a good solution, or None if it has none."""
    if isinstance(f, Columnwise):
        return _columnwise_dual(f, picks)
    if isinstance(f, SmallGroups):
        return SmallGroupsDual(f, picks)
    if isinstance(f, Facility) and len(picks) > 1:
        return FacilityDual(f, picks)
    return None


def _columnwise_dual(f: Columnwise, picks: Rows) -> Dual:
    weights = np.ones(f.n_columns) if f.weights is None else f.weights
    initial_state, final = (
        unpacked(f.formula, s, f.n_columns) for s in (f.initial_state, f.state_of(picks))
    )
    if f.formula == "maximum":
        return MaximumDual(initial_state, weights, final, low=initial_state)
    if f.formula in (*CONCAVE, "power"):
        concave = f.power if f.formula == "power" else f.formula
        return TangentDual(concave, initial_state * 1.0, weights, final * 1.0)
    return CappedDual(f.formula, initial_state, weights, final)
