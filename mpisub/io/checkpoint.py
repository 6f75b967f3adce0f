"""Checkpoints: one file, replaced whole, that names the run it belongs to."""

import hashlib
import json
import os
from contextlib import suppress
from typing import Any

from mpisub.errors import InputError
from mpisub.io.output import check_output, replacing

FORMAT_VERSION = 1
FILE_NAME = "checkpoint.json"
_CURE = "It is left as it is: choose another --checkpoint folder, or delete it to start again."


class Checkpoint:
    def __init__(self, folder: str) -> None:
        """Read what is there, so that a bad folder or file fails before the work starts."""
        self.path = os.path.join(folder, FILE_NAME)
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot make it ({error.strerror}); choose another --checkpoint."
            ) from None
        check_output(self.path, (".json",))
        self._stored = self._read() if os.path.exists(self.path) else None
        self._run: dict[str, Any] = {}

    def _read(self) -> dict[str, Any]:
        fault = "is damaged"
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
        with replacing(self.path) as temporary, open(temporary, "w") as file:
            file.write(json.dumps(stored))

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"{self.path}: the checkpoint {fault}. {_CURE}")


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body).encode()).hexdigest()
