"""The value of a graph cut whose picks are spread over the ranks."""

import numpy as np

from mpisub.evaluators.evaluation import Evaluation
from mpisub.problem.graph_cut import Comparer, CutProblem
from mpisub.problem.problem import Outcome

#: Up to so many rows times picks, the value is exact.
_MOST_PAIRS_EXACT = 10**7


def evaluate_cut(problem: CutProblem, outcome: Outcome) -> Evaluation:
    """The picks owe their place in part to one sample's luck, so another sample values them."""
    rows, n, picks = problem.partition.rows, problem.partition.n, problem.spread(outcome.solution)
    is_exact, drawn = n * len(picks) <= _MOST_PAIRS_EXACT, problem.clients_drawn
    # It may cost twice what the degrees did.
    count = n if is_exact else 2 * drawn * n // len(picks)
    places = np.full(len(rows), -1)
    places[picks.at] = picks.places
    mine, twice = Comparer(problem, rows.take(picks.at), is_exact), 2 * problem.redundancy
    rest = mine.estimate(rows.client_weights - twice * ~problem.available, count, "value")[0]
    rest -= mine.estimate(twice * (places >= 0), count, "overlap", (places, picks.places))[0]
    gains, sampled = mine.own + np.maximum(rest, 0), drawn if drawn < n else None
    return Evaluation(gains, is_exact=is_exact, sampled_clients=sampled).with_value(problem.comm)
