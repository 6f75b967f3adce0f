"""Strong and weak scaling studies: launch one selection after another, and keep each result."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpisub.cluster.launch import is_one_of_several
from mpisub.core.notes import note
from mpisub.core.options import whole
from mpisub.errors import InputError, RankError
from mpisub.io.hdf5_writer import write_hdf5
from mpisub.io.output import replacing
from mpisub.studies.generators import generate

FORMAT_VERSION = 1
# The blobs or planted rows of generated data, where k is a share and so gives no count.
_GROUPS_FOR_A_SHARE = 100


@dataclass
class Study:
    mode: str
    out: str | None = None
    ranks: Sequence[int] = (1, 2)
    repeats: int = 3
    #: A count, or a share of the rows such as "10%".
    k: int | str = 100
    #: In all for a strong study, and for each rank in a weak one.
    rows: int = 1_000_000
    kind: str = "zipf"
    columns: int | None = None
    input: str | None = None
    launcher: str = "mpiexec"
    select_flags: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.ranks = sorted({whole("--ranks", count, 1) for count in self.ranks})
        for flag, value in ("--repeats", self.repeats), ("--rows", self.rows):
            whole(flag, value, 1)
        self.k = _count_or_share(self.k)
        if self.columns is not None:
            whole("--columns", self.columns, 1)
        if self.input is not None and self.mode == "weak":
            raise InputError(
                "a weak study makes its own data, of --rows a rank; leave out --input."
            )
        if self.input is not None and not os.path.exists(self.input):
            raise InputError(f"{self.input}: there is no such file; check the path.")
        self.folder = Path(self.out or f"scaling-{self.mode}")

    def run(self) -> list[dict[str, Any]]:
        """Make the runs that the folder lacks, and return all that were asked for."""
        if is_one_of_several():
            raise InputError(
                "`mpisub scaling` launches its own ranks; start it without a launcher."
            )
        self._claim_folder()
        warm: dict[int, int] = {}
        runs = []
        # Repeats are the outer loop, so that a slow spell on the cluster hits every size alike.
        for repeat in range(self.repeats):
            for ranks in self.ranks:
                path = self.folder / "runs" / f"{ranks}-ranks-{repeat + 1}.json"
                if not path.exists():
                    if not warm:  # compiles the kernels
                        self._select(ranks)
                    if ranks not in warm:
                        warm[ranks] = self._launch(ranks, "doctor")["cores"]
                    _write(path, self._select(ranks) | {"cores": warm[ranks], "repeat": repeat + 1})
                    note(f"{ranks} ranks, run {repeat + 1} of {self.repeats}: done")
                runs.append(_read(path))
        return runs

    def _claim_folder(self) -> None:
        data = self.input and [os.path.abspath(self.input), os.path.getsize(self.input)]
        settings = {
            "format_version": FORMAT_VERSION,
            "mode": self.mode,
            "k": self.k,
            "data": data or [self.kind, self.rows, *filter(None, [self.columns])],
            "select_flags": list(self.select_flags),
        }
        path = self.folder / "study.json"
        try:
            if not path.exists() and any(self.folder.glob("runs*")):
                raise InputError(f"{self.folder}: it holds other work; choose another --out.")
            if path.exists() and _read(path) != settings:
                raise InputError(
                    f"{path}: it is a study with other settings; choose another --out."
                )
            self.folder.mkdir(parents=True, exist_ok=True)
            _write(path, settings)
            (self.folder / "runs").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder}: {error.strerror}; choose another --out.") from None

    def _data(self, ranks: int) -> str:
        if self.input is not None:
            return self.input
        n = self.rows * (ranks if self.mode == "weak" else 1)
        path = self.folder / f"{self.kind}-{n}.h5"
        if not path.exists():
            groups = self.k if isinstance(self.k, int) else _GROUPS_FOR_A_SHARE
            write_hdf5(generate(self.kind, n, groups, self.columns).source, str(path))
        return str(path)

    def _select(self, ranks: int) -> dict[str, Any]:
        data = os.path.abspath(self._data(ranks))
        flags = ["-k", str(self.k), "--load", "parallel", *self.select_flags]
        start = time.perf_counter()
        result = self._launch(ranks, "select", data, *flags)
        return {"wall_seconds": time.perf_counter() - start, "result": result}

    def _launch(self, ranks: int, *words: str) -> dict[str, Any]:
        program, *options = shlex.split(self.launcher) or [""]
        # The wheel's launcher matches the wheel's library, which wins over any other.
        found = shutil.which(program, path=os.path.dirname(sys.executable)) or shutil.which(program)
        if found is None:
            raise InputError(f"--launcher {program!r} is not on PATH; load your MPI module.")
        command = [found, *options, "-n", str(ranks), sys.executable, "-m", "mpisub", *words]
        done = subprocess.run(
            [*command, "--json", "--quiet"],
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | dict(os.environ),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        _, is_refusal, message = done.stderr.partition("mpisub: error: ")
        if is_refusal:
            raise InputError(message.splitlines()[0])
        if done.returncode:
            raise RankError(
                f"`{shlex.join(command)}` failed; finished runs are kept.\n{done.stderr}"
            )
        return json.loads(done.stdout.splitlines()[-1])


def _count_or_share(k: int | str) -> int | str:
    text = str(k).strip()
    with suppress(ValueError):
        if text.endswith("%") and 0 < float(text[:-1]) <= 100:
            return text
        if int(text) >= 1:
            return int(text)
    raise InputError(f"-k is {k}; give a whole number of at least 1, or a share such as 10%.")


def _write(path: Path, content: dict[str, Any]) -> None:
    with replacing(str(path)) as temporary:
        Path(temporary).write_text(json.dumps(content))


def _read(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        raise InputError(f"{path}: it is damaged; delete it, and run the study again.") from None
