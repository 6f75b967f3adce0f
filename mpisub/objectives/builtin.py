"""The objectives that come with mpisub: their settings, their domains and their oracles."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpisub.arrays import Floats
from mpisub.errors import InputError
from mpisub.notes import warn
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.custom import load_objective
from mpisub.objectives.oracle import Data, Oracle
from mpisub.objectives.recipe import Context, Domain, Recipe
from mpisub.options import CONCAVE, METRICS, OBJECTIVES, one_of, positive, whole
from mpisub.sums import column_totals

_LEAST_CLIENTS, _CLIENTS_A_PICK = 20_000, 20

#: The settings of each objective, with their defaults.
_SETTINGS: dict[str, dict[str, Any]] = {
    "coverage": {},
    "probabilistic-coverage": {},
    "saturated-coverage": {"cap": 1.0},
    "feature-based": {"concave": "sqrt"},
    "facility-location": {"metric": "euclidean", "gamma": None, "clients": None},
    "log-det": {"metric": "rbf", "gamma": None, "sigma": 1.0},
}
SETTING_NAMES = ("metric", "concave", "clients", "gamma", "cap", "sigma", "weights")


def resolve(objective: Any, settings: dict[str, Any], is_sparse: bool) -> Recipe:
    """Turn the `objective` argument and the settings beside it into a recipe."""
    if objective is None:
        objective = "coverage" if is_sparse else "facility-location"
    if isinstance(objective, type) and issubclass(objective, Recipe):
        objective = objective()
    if isinstance(objective, str) and ":" in objective:
        objective = load_objective(objective)
    if not isinstance(objective, Recipe):
        return Builtin.of(objective, settings)
    for name, value in settings.items():
        if value is not None:
            raise InputError(
                f"--{name} does not reach {objective._name()}. Give it to mpisub.builtin(), or "
                "build it into your own objective."
            )
    return objective


@dataclass
class Builtin(Recipe):
    name: str
    settings: dict[str, Any]
    weights: Any = field(repr=False)

    @staticmethod
    def of(name: Any, given: dict[str, Any]) -> "Builtin":
        settings = dict(_SETTINGS[one_of("--objective", name, OBJECTIVES)])
        if "metric" in settings:
            metrics = ("rbf", "cosine") if name == "log-det" else METRICS
            metric = one_of(
                f"--metric of {name}", given.get("metric") or settings["metric"], metrics
            )
            if metric != "rbf":
                del settings["gamma"]
            if metric == "precomputed":
                del settings["clients"]
        for setting, value in given.items():
            if value is not None and setting in settings:
                settings[setting] = _checked(setting, value)
            elif value is not None and setting != "weights":
                warn(f"--{setting} has no effect on {name} with these settings")
        return Builtin(name, settings, given.get("weights"))

    def _name(self) -> str:
        return self.name

    def _weights(self) -> Any:
        return self.weights

    def _domain(self) -> Domain:
        if self.name == "coverage":
            return Domain(-np.inf, np.inf, needs_values=False)
        if self.name == "probabilistic-coverage":
            return Domain(0, 1)
        return Domain() if self._compares_rows else Domain(0)

    @property
    def _compares_rows(self) -> bool:
        return self.settings.get("metric", "precomputed") != "precomputed"

    def _build(self, context: Context) -> Oracle:
        weights = context.weights[id(self)]
        build = self._comparing if self._compares_rows else self._columnwise
        oracle = build(context, weights)
        oracle.settings = self.settings | oracle.settings
        return oracle

    def _columnwise(self, context: Context, weights: Floats | None) -> Oracle:
        width = context.data.rows.n_columns
        if self.name == "coverage":
            return Columnwise("coverage", np.ones(width, np.uint8), weights)
        if self.name == "probabilistic-coverage":
            return Columnwise("probabilistic", np.ones(width), weights)
        if self.name == "saturated-coverage":
            return Columnwise("saturated", _caps(self.settings["cap"], context.data), weights)
        formula = self.settings.get("concave", "maximum")
        are_counts = formula != "maximum" and context.data.rows.values is None
        return Columnwise(
            formula, np.zeros(width, np.uint32 if are_counts else np.float64), weights
        )

    def _comparing(self, context: Context, weights: Floats | None) -> Oracle:
        from mpisub.objectives.facility import facility_location
        from mpisub.objectives.geometry import Geometry
        from mpisub.objectives.logdet import LogDet

        data, settings = context.data, self.settings
        geometry = Geometry.of(
            data, settings["metric"], weights, settings.get("gamma"), context.seed
        )
        if self.name == "log-det":
            return LogDet(geometry, settings["sigma"])
        clients = settings["clients"] or max(_LEAST_CLIENTS, _CLIENTS_A_PICK * context.k)
        count = data.n if clients == "all" else min(clients, data.n)
        return facility_location(data, geometry, count, context.k, context.seed)


def _checked(setting: str, value: Any) -> Any:
    flag = f"--{setting}"
    if setting == "concave":
        return one_of(flag, value, CONCAVE)
    if setting == "metric" or (setting == "clients" and value == "all"):
        return value
    if setting == "clients":
        return whole(f"{flag}, unless `all`,", _number(value, int), 1)
    if setting == "cap" and isinstance(value, str) and value.endswith("%"):
        return f"{positive(flag, _number(value[:-1], float))!r}%"
    number = positive(flag, _number(value, float))
    if not 1e-100 <= number <= 1e100:
        raise InputError(f"{flag} is {number:g}; give a number from 1e-100 to 1e100.")
    return number


def _number(value: Any, kind: type) -> Any:
    with suppress(ValueError):
        return kind(value) if isinstance(value, str) else value
    return value


def _caps(cap: float | str, data: Data) -> Floats:
    if isinstance(cap, str):
        return column_totals(data.rows.blocks, data.rows.n_columns, data) * float(cap[:-1]) / 100
    return np.full(data.rows.n_columns, cap)
