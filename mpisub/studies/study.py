"""What every study has: a folder that keeps each finished run, and a way to launch ranks."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpisub.cluster.launch import is_one_of_several
from mpisub.core.notes import warn
from mpisub.errors import InputError, RankError
from mpisub.io.files import expanded
from mpisub.io.hdf5_writer import write_hdf5
from mpisub.io.output import removing_if_empty, replacing
from mpisub.studies.generators import generate

FORMAT_VERSION = 1
#: A finished run: its `result`, and what the study noted beside it.
Run = dict[str, Any]


@dataclass(kw_only=True)
class Study:
    out: str
    launcher: str | None = None

    def __post_init__(self) -> None:
        self.folder = Path(self.out)
        self._warnings: set[str] = set()

    def claim_folder(self, settings: dict[str, Any]) -> None:
        """Tie the folder to all that its runs depend on. The keys are stored, so they stay."""
        if is_one_of_several():
            raise InputError(
                "a study launches its own ranks; start it without a launcher, and give --ranks."
            )
        path, runs = self.folder / "study.json", self.folder / "runs"
        settings = {"format_version": FORMAT_VERSION} | settings
        try:
            if not path.exists() and any(self.folder.glob("runs*")):
                raise InputError(f"{self.folder}: it holds other work; choose another --out.")
            # A study whose first run was refused has left nothing, and may be corrected.
            is_unused = runs.is_dir() and not any([*runs.iterdir(), *self.folder.glob("*.h5")])
            if path.exists() and read_json(path) != settings and not is_unused:
                raise InputError(
                    f"{path}: it is a study with other settings; choose another --out."
                )
            is_new = not self.folder.is_dir()
            self.folder.mkdir(parents=True, exist_ok=True)
            with removing_if_empty(self.folder, is_new):
                write_json(path, settings)
            runs.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder}: {error.strerror}; choose another --out.") from None

    def generated(self, name: str, kind: str, **settings: Any) -> str:
        """Return the path of an instance, which is made once."""
        path = self.folder.absolute() / f"{name}.h5"
        if not path.exists():
            instance = generate(kind, **settings)
            write_hdf5(instance.source, str(path), instance.facts)
        return str(path)

    def launch(self, ranks: int, *words: str) -> Iterator[str]:
        """Run a command of mpisub's on some ranks, and yield its lines of output as they come."""
        command = [*self._launcher(), "-n", str(ranks), sys.executable, "-m", "mpisub", *words]
        errors: list[str] = []
        with subprocess.Popen(
            command,
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
        ) as process:
            # Not into a file: what the ranks have to say may be that the disk is full.
            listener = threading.Thread(target=errors.extend, args=[process.stderr], daemon=True)
            listener.start()
            try:
                yield from (line.rstrip("\n") for line in process.stdout or ())
            except BaseException:
                process.terminate()
                raise
            finally:
                listener.join()
        said = "".join(errors)
        for line in said.splitlines():
            if line.startswith("mpisub: warning: ") and line not in self._warnings:
                self._warnings.add(line)
                warn(line.removeprefix("mpisub: warning: "))
        _, is_refusal, message = said.partition("mpisub: error: ")
        if is_refusal:
            raise InputError(message.splitlines()[0])
        if process.returncode:
            raise RankError(f"`{shlex.join(command)}` failed; finished runs are kept.\n{said}")

    def _launcher(self) -> list[str]:
        program, *options = split_words("--launcher", self.launcher or "mpiexec") or [""]
        # The wheel's launcher matches the wheel's library, which wins over any other.
        found = shutil.which(program, path=os.path.dirname(sys.executable)) or shutil.which(program)
        if found is None:
            raise InputError(f"--launcher {program!r} is not on PATH; load your MPI module.")
        return [found, *options]


def split_words(flag: str, text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise InputError(f"{flag} is {text!r}; close its quotation marks.") from None


def identity_of(patterns: Sequence[str]) -> list[Any]:
    """Return the path and the size of each file of an input."""
    found: list[Any] = []
    for pattern in patterns:
        for path in sorted(expanded(pattern)) or [pattern]:
            if not (os.path.isfile(path) or os.path.isdir(path)):
                raise InputError(f"{path}: there is no such file; check the path.")
            found += [os.path.abspath(path), os.path.getsize(path)]
    return found


def count_or_share(k: int | str) -> int | str:
    text = str(k).strip()
    with suppress(ValueError):
        if text.endswith("%") and 0 < float(text[:-1]) <= 100:
            return text
        if int(text) >= 1:
            return int(text)
    raise InputError(f"-k is {k!r}; give a whole number of at least 1, or a share such as 10%.")


def write_json(path: Path, content: Any) -> None:
    with replacing(str(path)) as temporary:
        Path(temporary).write_text(json.dumps(content))


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        raise InputError(f"{path}: it is damaged; delete it, and run the study again.") from None
