"""What `dedup` makes of its options, before any row is read."""

from mpisub.cluster.communicator import Communicator
from mpisub.core.options import one_of
from mpisub.errors import InputError
from mpisub.metrics.table import METRICS
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.definition import Domain
from mpisub.objectives.resolve import Definition
from mpisub.run.options import DEDUP_METRICS, Request


def comparison(comm: Communicator, request: Request) -> Definition:
    """Check the options, and return how rows are compared, in the place of an objective."""
    asked, settings, k = request.duplicates, request.settings, request.limiting.k
    if asked.similarity is None and asked.radius is None and k is None:
        raise InputError(
            "say what a duplicate is: give --similarity, such as 0.95, or --radius; or give -k, "
            "to have the threshold found that keeps so many rows."
        )
    name = settings.metric or ("cosine" if asked.radius is None else "euclidean")
    metric = METRICS[one_of("--metric of dedup", name, DEDUP_METRICS)]
    if (asked.similarity if metric.is_euclidean else asked.radius) is not None:
        wanted, other = ("--radius", "--similarity")[:: 1 if metric.is_euclidean else -1]
        raise InputError(f"--metric {metric.name} goes with {wanted}, not {other}; change one.")
    if isinstance(settings.neighbours, int):
        raise InputError(
            f"--neighbours is {settings.neighbours}; dedup sizes its lists itself, so give auto "
            "or all."
        )
    if asked.only_against and comm.broadcast(request.prior.against is None):
        raise InputError("--only-against needs the rows to compare with; give --against.")
    if asked.only_against and request.limiting.within_groups:
        raise InputError(
            "--only-against: the rows of --against are in no group; drop --within-groups."
        )
    chosen = {"metric": metric.name, "neighbours": settings.neighbours or "auto"}
    return Definition([Builtin("dedup", chosen, settings.weights, Domain())])
