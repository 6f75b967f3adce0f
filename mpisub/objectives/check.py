"""Look for a counter-example to what the guarantees assume of an objective."""

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.oracle import Oracle

_ROWS_IN_TRIAL, _LONGEST_CHAIN = 40, 12
_TOLERANCE = 1e-8


def check(oracle: Oracle, rows: Rows, name: str, trials: int, seed: int) -> None:
    """Grow random sets a row at a time, and watch the gains of the other rows."""
    for trial in range(trials):
        draws = seeds.uniform(seed, f"check {trial}", np.arange(4 * _ROWS_IN_TRIAL))
        chosen = list(dict.fromkeys((draws * len(rows)).astype(int).tolist()))[:_ROWS_IN_TRIAL]
        _check_chain(oracle, rows.take(chosen), name)


def _check_chain(oracle: Oracle, rows: Rows, name: str) -> None:
    length = min(_LONGEST_CHAIN, len(rows))
    numbers, before, total, slack = rows.numbers.tolist(), None, 0.0, 0.0
    for size, state in enumerate(oracle.states_along(rows, range(length))):
        others = rows.positions[size:]
        gains = _gains(oracle, state, rows, others, numbers[:size])
        slack = slack or _TOLERANCE * gains.max()
        if before is not None and (gains > before + slack).any():
            at = int(np.argmax(gains - before))
            raise InputError(
                f"{name} is not submodular: row {numbers[size + at]} gains {before[at]:.8g} over "
                f"rows {numbers[: size - 1]}, but {gains[at]:.8g} over rows {numbers[:size]}."
            )
        [alone] = _gains(oracle, state, rows, others[-1:], numbers[:size])
        if abs(alone - gains[-1]) > slack:
            raise InputError(
                f"{name} is not repeatable: over rows {numbers[:size]}, row {numbers[-1]} gains "
                f"{gains[-1]:.8g} in a batch, and then {alone:.8g} alone."
            )
        before, total = gains[1:], total + gains[0]
    backwards = oracle.replay(rows.take(range(length - 1, -1, -1))).value
    if abs(total - backwards) > length * slack:
        raise InputError(
            f"{name} is not a function of the set: the gains of rows {numbers[:length]} add up to "
            f"{total:.8g} in this order, and to {backwards:.8g} backwards. "
            "Check add() against gains()."
        )


def _gains(oracle: Oracle, state: object, rows: Rows, at: Ints, picked: list[int]) -> Floats:
    try:
        return oracle.gains(state, rows, at)
    except InputError as error:
        raise InputError(f"Over rows {picked}, {error}") from None
