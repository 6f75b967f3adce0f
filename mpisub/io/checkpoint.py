"""Checkpoints: a file that names its run and holds its state, and a file for each costly step.

Each is replaced whole.
"""

import hashlib
import json
import os
import re
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np

from mpisub.core.arrays import Array
from mpisub.core.notes import note, warn
from mpisub.errors import InputError
from mpisub.io.output import check_output, removing_if_empty, replacing
from mpisub.version import VERSION

FORMAT_VERSION = 1
FILE_NAME = "checkpoint.json"
_CURE = "It is left as it is: choose another --checkpoint folder, or delete it to start again."


class CheckpointFolder:
    def __init__(self, folder: str) -> None:
        """Read what is there, so that a bad folder or file fails before the work starts."""
        self.path = os.path.join(folder, FILE_NAME)
        self._is_new = not os.path.isdir(folder)
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot make it ({error.strerror}); choose another --checkpoint."
            ) from None
        check_output(self.path, (".json",))
        self._stored = self._read() if os.path.exists(self.path) else None
        self._run: dict[str, Any] = {}
        self._has_loaded = False

    @property
    def stored_run(self) -> dict[str, Any] | None:
        return self._stored["run"] if self._stored else None

    def _read(self) -> dict[str, Any]:
        fault = "is damaged" if os.access(self.path, os.R_OK) else "may not be read by you"
        with suppress(OSError, ValueError, KeyError, TypeError), open(self.path, "rb") as file:
            stored = json.load(file)
            if stored["format_version"] != FORMAT_VERSION:
                fault = f"has format version {stored['format_version']}, of a newer mpisub"
            elif stored["sha256"] == _digest(stored["body"]):
                return stored["body"]
        raise self._refusal(fault)

    def resume(self, run: dict[str, Any]) -> dict[str, Any] | None:
        """Return the saved state, if there is one, having checked that it is this run's."""
        self._run = json.loads(json.dumps(run))
        if self._stored is None:
            return None
        other = [
            name for name, value in self._stored["run"].items() if self._run.get(name) != value
        ]
        if other:
            raise self._refusal(f"is of a run with other {', '.join(other)}")
        return self._stored["state"]

    def save(self, state: dict[str, Any]) -> None:
        body = {"run": self._run, "state": state}
        stored = {"format_version": FORMAT_VERSION, "sha256": _digest(body), "body": body}
        with (
            removing_if_empty(os.path.dirname(self.path), self._is_new),
            replacing(self.path) as temporary,
            open(temporary, "w") as file,
        ):
            file.write(json.dumps(stored))

    def save_step(self, step: str, arrays: dict[str, Array]) -> None:
        if not os.path.exists(self.path):
            self.save({})
        named: dict[str, Any] = arrays | {"run": self._stamp()}
        with replacing(self._path_of(step)) as temporary, open(temporary, "wb") as file:
            np.savez(file, **named)

    def load_step(self, step: str) -> dict[str, Array] | None:
        """Return what this run saved of a step. One that is damaged is simply done again."""
        if self._stored is None or not os.path.exists(path := self._path_of(step)):
            return None
        try:
            with open(path, "rb") as file:
                arrays = dict(np.load(file))
            if arrays.pop("run") != self._stamp():
                return None
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            warn(f"{path} is damaged; that step will be done again")
            return None
        if not self._has_loaded:
            note(f"resuming from {os.path.dirname(path)}")
        self._has_loaded = True
        return arrays

    def drop_step(self, step: str) -> None:
        with suppress(FileNotFoundError):
            os.remove(self._path_of(step))

    def _path_of(self, step: str) -> str:
        name = re.sub("[^a-z0-9]+", "-", step)
        return os.path.join(os.path.dirname(self.path), f"step-{name}.npz")

    def _stamp(self) -> str:
        """A step's result holds for one run of one release."""
        return f"{FORMAT_VERSION} {VERSION} {_digest(self._run)}"

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"{self.path}: the checkpoint {fault}. {_CURE}")


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body).encode()).hexdigest()
