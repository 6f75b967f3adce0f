"""From the `objective` argument and the settings beside it to the terms of f."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.errors import InputError
from mpisub.metrics.table import METRICS, Metric
from mpisub.objectives.builtin import Builtin
from mpisub.objectives.custom import Custom, Objective, load_objective
from mpisub.objectives.definition import Context, Domain, Summable, Term, WeightedSum, terms_of
from mpisub.objectives.options import Settings
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.table import OBJECTIVES
from mpisub.objectives.weighted_sum import Sum


@dataclass(frozen=True)
class Definition:
    """A run's objective."""

    terms: list[Term]
    #: Each term's weight, if it is a sum.
    factors: list[float] | None = None

    @property
    def name(self) -> str:
        if self.factors is None:
            return self.terms[0].name
        return " + ".join(
            f"{w:g} * {t.name}" for w, t in zip(self.factors, self.terms, strict=True)
        )

    @property
    def domain(self) -> Domain:
        lows, highs, needs = zip(*(term.domain for term in self.terms), strict=True)
        return Domain(max(lows), min(highs), any(needs))

    @property
    def is_submodular(self) -> bool:
        built_in = (term for term in self.terms if isinstance(term, Builtin))
        return all(OBJECTIVES[term.name].builder for term in built_in)

    @property
    def compares_fingerprints(self) -> bool:
        metrics = [METRICS.get(name) for name in self.asked("metric")]
        has_target = any(term.target is not None for term in self.terms)
        return all(metric and metric.is_jaccard for metric in metrics) and not has_target

    @property
    def precomputed_metric(self) -> Metric | None:
        """The metric of a term that takes the entries as comparisons, if there is one."""
        metrics = (METRICS[name] for name in self.asked("metric") if name)
        return next((metric for metric in metrics if metric.is_precomputed), None)

    @property
    def is_precomputed(self) -> bool:
        return self.precomputed_metric is not None

    @property
    def takes_distances(self) -> bool:
        return any(METRICS[name].is_distances for name in self.asked("metric") if name)

    @property
    def location_term(self) -> Builtin | None:
        """The only term, if the objective is facility location that compares rows."""
        [term, *_] = self.terms
        if self.factors is None and isinstance(term, Builtin) and term.name == "facility-location":
            return None if METRICS[term.settings["metric"]].is_precomputed else term
        return None

    def asked(self, setting: str) -> list[Any]:
        """Return each term's value of a setting, or None where it has none."""
        return [x.settings.get(setting) if isinstance(x, Builtin) else None for x in self.terms]

    def with_targets(self, read: Callable[[Any], Partition], comm: Communicator) -> "Definition":
        """Read the terms' targets, on all ranks together."""
        terms = [
            replace(term, target=read(term.target))
            if isinstance(term, Builtin) and comm.broadcast(term.target is not None)
            else term
            for term in self.terms
        ]
        return replace(self, terms=terms)

    def check_row_weights(self, data: Partition) -> None:
        if data.rows.weights is not None and not any(term.has_clients for term in self.terms):
            raise InputError(
                f"--row-weights says how much each row counts as a client, but with {self.name} "
                "the rows are no clients. Leave it out; --weights weighs columns, and --scores "
                "picks."
            )
        for clients in filter(None, (data, *(term.target for term in self.terms))):
            if (weights := clients.rows.weights) is not None and not data.comm.any(weights.any()):
                raise InputError("--row-weights: every weight is 0, so no row counts. Raise some.")

    def build(self, contexts: Sequence[Context]) -> Oracle:
        """Take a context for each term."""
        parts = [term.build(context) for term, context in zip(self.terms, contexts, strict=True)]
        return (
            parts[0] if self.factors is None else Sum(list(zip(self.factors, parts, strict=True)))
        )


def takes_distances(objective: Any, metric: Any) -> bool:
    return names_metric("distances", objective, metric)


def names_metric(name: str, objective: Any, metric: Any) -> bool:
    """Tell from the arguments alone, since it decides how the input is read."""
    own = (x.settings.get("metric") for x in _stated_terms(objective) if isinstance(x, Builtin))
    return any(stated == name for stated in (metric, *own))


def serves_only_targets(objective: Any, target: Any) -> bool:
    """Tell from the arguments alone whether the only clients are a target's rows."""
    terms = [term for term in _stated_terms(objective) if isinstance(term, Builtin)]
    has_target = target is not None or any(term.target is not None for term in terms)
    return has_target and not any(term.has_clients for term in terms)


def _stated_terms(objective: Any) -> list[Summable]:
    objective = _imported(objective)
    return [term for _, term in terms_of(objective)] if isinstance(objective, Summable) else []


def _imported(objective: Any) -> Any:
    is_named = isinstance(objective, str) and ":" in objective
    return load_objective(objective) if is_named else objective


def resolve(
    objective: Any, settings: Settings, is_sparse: bool, names_clients: bool = False
) -> Definition:
    if objective is None:
        # Sparse rows are sets to cover, unless an option says to compare them.
        comparing = {"metric", "clients", "neighbours", "target"} & settings.given().keys()
        is_sets = is_sparse and not comparing and not names_clients
        objective = "coverage" if is_sets else "facility-location"
    if isinstance(objective, type) and issubclass(objective, Summable):
        objective = objective()
    objective = _imported(objective)
    if not isinstance(objective, Summable):
        return Definition([Builtin.of(objective, settings)])
    stated: list[tuple[float, Any]] = terms_of(objective)
    definition = Definition(
        [Custom(term) if isinstance(term, Objective) else term for _, term in stated],
        [factor for factor, _ in stated] if isinstance(objective, WeightedSum) else None,
    )
    if definition.factors is not None and not definition.is_submodular:
        raise InputError(
            f"{definition.name}: k-center is not submodular, so it cannot be scaled or added to. "
            "Use it alone, or facility-location in its place."
        )
    if definition.factors is not None and definition.takes_distances:
        raise InputError(
            f"{definition.name}: a term with metric distances cannot be scaled or added to. Use it "
            "alone, with --scores for what else a pick is worth."
        )
    for name in settings.given():
        raise InputError(
            f"--{name} does not reach {definition.name}. Give it to mpisub.builtin(), or "
            "build it into your own objective."
        )
    return definition
