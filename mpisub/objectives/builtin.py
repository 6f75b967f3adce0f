"""A row of the table of objectives, with the user's settings."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from mpisub.core.notes import warn
from mpisub.core.options import one_of
from mpisub.objectives.definition import Context, Domain, Summable
from mpisub.objectives.options import Settings
from mpisub.objectives.oracle import Oracle
from mpisub.objectives.table import OBJECTIVES


@dataclass
class Builtin(Summable):
    name: str
    settings: dict[str, Any]
    weights: Any = field(repr=False)
    domain: Domain = field(repr=False)

    @staticmethod
    def of(name: Any, given: Settings) -> "Builtin":
        entry = OBJECTIVES[one_of("--objective", name, tuple(OBJECTIVES))]
        settings, domain = dict(entry.settings), Domain(entry.low, entry.high, entry.needs_values)
        if entry.metrics:
            metric = one_of(
                f"--metric of {name}", given.metric or settings["metric"], entry.metrics
            )
            if metric != "rbf":
                settings.pop("gamma", None)
            if metric == "precomputed":
                settings.pop("clients", None)
                settings.pop("neighbours", None)
                domain = Domain(0)
        for setting, value in given.given().items():
            if setting in settings:
                settings[setting] = value
            elif setting != "weights":
                warn(f"--{setting} has no effect on {name} with these settings")
        return Builtin(name, settings, given.weights, domain)

    def build(self, context: Context) -> Oracle:
        module, function = OBJECTIVES[self.name].builder.split(":")
        build = getattr(import_module(f"mpisub.objectives.{module}"), function)
        # `neighbours` chooses how a run goes about f, and is no part of it.
        settings = {name: value for name, value in self.settings.items() if name != "neighbours"}
        oracle: Oracle = build(context, **settings)
        oracle.settings = settings | oracle.settings
        return oracle
