"""Strong and weak scaling studies: launch one selection after another, and keep each result."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from mpisub.core.notes import note, warn
from mpisub.core.options import one_of, whole
from mpisub.errors import InputError
from mpisub.studies.study import Run, Study, count_or_share, identity_of, read_json, write_json

# The blobs or planted rows of generated data, where k is a share and so gives no count.
_GROUPS_FOR_A_SHARE = 100


@dataclass(kw_only=True)
class ScalingStudy(Study):
    mode: str
    out: str = ""
    ranks: Sequence[int] = (1, 2)
    repeats: int = 3
    #: A count, or a share of the rows such as "10%".
    k: int | str = 100
    #: In all for a strong study, and for each rank in a weak one.
    rows: int = 1_000_000
    kind: str = "zipf"
    columns: int | None = None
    input: str | None = None
    loads: Sequence[str] = ("parallel",)
    select_flags: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.out = self.out or f"scaling-{self.mode}"
        super().__post_init__()
        self.ranks = sorted({whole("--ranks", count, 1) for count in self.ranks})
        for flag, value in ("--repeats", self.repeats), ("--rows", self.rows):
            whole(flag, value, 1)
        self.k = count_or_share(self.k)
        self.loads = sorted({one_of("--load", x, ("parallel", "scatter")) for x in self.loads})
        if "scatter" in self.loads and any(x.split("=")[0] == "--load" for x in self.select_flags):
            raise InputError("--load is given before and after --; leave the second out.")
        if self.columns is not None:
            whole("--columns", self.columns, 1)
        if self.input is not None and self.mode == "weak":
            raise InputError(
                "a weak study makes its own data, of --rows a rank; leave out --input."
            )
        made = self.kind, self.rows, self.columns
        if self.input is not None and made != (ScalingStudy.kind, ScalingStudy.rows, None):
            warn(
                "--kind, --rows and --columns are for generated data, and have no effect on --input"
            )
        elif self.kind == "ba" and self.columns is not None:
            warn("--columns has no effect on `ba`")

    def run(self) -> list[Run]:
        """Make the runs that the folder lacks, and return all that were asked for."""
        made = [self.kind, self.rows, *filter(None, [self.columns])]
        self.claim_folder(
            {
                "mode": self.mode,
                "k": self.k,
                "data": made if self.input is None else identity_of([self.input]),
                "select_flags": list(self.select_flags),
            }
        )
        cores: dict[int, int] = {}
        runs = []
        # Repeats are the outer loop, so that a slow spell on the cluster hits every size alike.
        for repeat, ranks, load in product(range(1, self.repeats + 1), self.ranks, self.loads):
            suffix = "" if load == "parallel" else f"-{load}"
            path = self.folder / "runs" / f"{ranks}-ranks-{repeat}{suffix}.json"
            if not path.exists():
                if not cores:  # compiles the kernels
                    self._select(ranks, load)
                if ranks not in cores:
                    cores[ranks] = self._ask(ranks, "doctor")["cores"]
                run = self._select(ranks, load)
                write_json(path, run | {"cores": cores[ranks], "repeat": repeat})
                note(f"{ranks} ranks, --load {load}, run {repeat} of {self.repeats}: done")
            runs.append(read_json(path))
        return runs

    def _data(self, ranks: int) -> str:
        if self.input is not None:
            return os.path.abspath(self.input)
        n = self.rows * (ranks if self.mode == "weak" else 1)
        groups = self.k if isinstance(self.k, int) else _GROUPS_FOR_A_SHARE
        return self.generated(f"{self.kind}-{n}", self.kind, n=n, k=groups, columns=self.columns)

    def _select(self, ranks: int, load: str) -> Run:
        words = [self._data(ranks), "-k", str(self.k), "--load", load, *self.select_flags]
        start = time.perf_counter()
        result = self._ask(ranks, "select", *words)
        return {"wall_seconds": time.perf_counter() - start, "result": result}

    def _ask(self, ranks: int, *words: str) -> dict[str, Any]:
        *_, last = self.launch(ranks, *words, "--json", "--quiet")
        return json.loads(last)
