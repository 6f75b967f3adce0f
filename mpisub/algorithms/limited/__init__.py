"""Selection under quotas, a budget or a target, and the choice among all the algorithms."""

import math

from mpisub.algorithms.greedy import greedy
from mpisub.algorithms.job import Job, Outcome
from mpisub.algorithms.randgreedi import randgreedi
from mpisub.algorithms.threshold import threshold
from mpisub.objectives.oracle import Solution

_UNDER_K_ALONE = {"greedy": greedy, "randgreedi": randgreedi}


def choose(job: Job) -> Outcome:
    """Run the algorithm that the job's method and limit call for."""
    if job.limit.is_plain:
        return _UNDER_K_ALONE.get(job.method.algorithm, threshold)(job)
    if job.limit.cover is not None:
        from mpisub.algorithms.limited.cover import cheapest_cover

        return cheapest_cover(job)
    from mpisub.algorithms.limited.packing import best_within_limit

    return best_within_limit(job)


def assess(job: Job, solution: Solution) -> Outcome:
    """Return what is known of a subset that a user gave. A cover's bound takes a selection."""
    if job.limit.cover is None:
        return Outcome(solution, None, math.inf)
    machines = job.machines
    ours = choose(job)
    machines.rounds = machines.rows_gathered = job.sample_size = 0
    return Outcome(solution, None, math.inf, ours.target, ours.cost_lower_bound)
