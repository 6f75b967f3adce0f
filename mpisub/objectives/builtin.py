"""A row of the table of objectives, with the user's settings."""

from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from mpisub.core.notes import warn
from mpisub.core.options import one_of
from mpisub.errors import InputError
from mpisub.metrics.table import METRICS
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
    #: As the user gave it, and then as rows.
    target: Any = field(default=None, repr=False)

    @property
    def has_clients(self) -> bool:
        return OBJECTIVES[self.name].has_clients and self.target is None

    @staticmethod
    def of(name: Any, given: Settings) -> "Builtin":
        entry = OBJECTIVES[one_of("--objective", name, tuple(OBJECTIVES))]
        settings, domain = dict(entry.settings), Domain(entry.low, entry.high, entry.needs_values)
        if entry.metrics:
            metric = one_of(
                f"--metric of {name}", given.metric or settings["metric"], entry.metrics
            )
            if not METRICS[metric].has_gamma:
                settings.pop("gamma", None)
            if METRICS[metric].is_precomputed:
                settings.pop("clients", None)
                settings.pop("neighbours", None)
                domain = domain if name == "log-det" else Domain(0)  # a covariance may be negative
        elif given.metric and METRICS[given.metric].is_distances:
            # Unlike the other metrics, it changes how the input is read.
            raise InputError(
                f"--metric distances is for facility-location and k-center, not {name}; "
                "leave one out."
            )
        for setting, value in given.given().items():
            if setting in settings:
                settings[setting] = value
            elif setting not in ("weights", "target"):
                warn(f"--{setting} has no effect on {name} with these settings")
        if given.target is not None and name != "facility-location":
            raise InputError(f"--target is for facility-location, not {name}; leave one out.")
        if given.target is not None and METRICS[settings["metric"]].is_precomputed:
            raise InputError(
                f"--target: with --metric {settings['metric']} the clients are the columns. "
                "Give a matrix with a column for each row of the target instead."
            )
        return Builtin(name, settings, given.weights, domain, given.target)

    def build(self, context: Context) -> Oracle:
        module, function = str(OBJECTIVES[self.name].builder).split(":")
        build = getattr(import_module(f"mpisub.objectives.{module}"), function)
        # `neighbours` chooses how a run goes about f, and is no part of it.
        settings = {name: value for name, value in self.settings.items() if name != "neighbours"}
        oracle: Oracle = build(replace(context, target=self.target), **settings)
        oracle.settings = settings | oracle.settings
        return oracle
