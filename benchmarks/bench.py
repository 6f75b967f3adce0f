"""What all the benchmarks share: their folders, their inputs and the timings found so far."""

import argparse
import compileall
import json
import subprocess
import sys
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from timing import HERE, Command, Timing, mpisub, race, run_once

_PEERS = ["apricot-select", "submodlib-py", "rdkit", "h5py", "numba", "scikit-learn"]
_PEERS += ["faiss-cpu", "superkmeans", "rabitqlib", "semhash", "pynetim"]


@dataclass
class Bench:
    #: The public files, the large embeddings, and a place for all that is made.
    data: Path
    embeddings: Path
    work: Path
    repeats: int

    @staticmethod
    def from_arguments(parser: argparse.ArgumentParser) -> tuple["Bench", argparse.Namespace]:
        """Add the arguments that all benchmarks take, and parse the command line."""
        add = parser.add_argument
        add("data", type=Path, help="the folder with the public files")
        add("--embeddings", type=Path, help="the folder with fashion.npy (default: the same)")
        add("--work", type=Path, default=HERE / "work", help="for generated inputs: about 10 GB")
        add("--repeats", type=int, default=5)
        given = parser.parse_args()
        given.work.mkdir(exist_ok=True)
        compileall.compile_dir(HERE.parent / "mpisub", quiet=1)  # as pip does for a plain install
        return Bench(given.data, given.embeddings or given.data, given.work, given.repeats), given

    @cached_property
    def _peers(self) -> Path:
        folder = self.work / "peers"
        if not (python := folder / "bin" / "python").exists():
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            subprocess.run([python, "-m", "pip", "install", "--quiet", *_PEERS], check=True)
        return python

    def peer(self, script: str, *words: object) -> Command:
        """Return a command that runs in the peers' own environment."""
        return Command([self._peers, HERE / script, *words])

    def generated(self, kind: str, n: int, *flags: object) -> Path:
        path = self.work / f"{''.join(map(str, (kind, '-', n, *flags)))}.h5"
        if not path.exists():
            run_once(mpisub("generate", kind, path, "-n", n, *flags, ranks=None), 1800)
        return path

    def race(
        self, case: str, commands: dict[str, Command], limits: dict[str, float] | None = None
    ) -> dict[str, Timing]:
        """Time some commands side by side, unless the work folder has their timings already."""
        path = self.work / "timings" / f"{case.replace('/', ' ')}.json"
        if not path.exists():
            print(case, file=sys.stderr)
            timings = race(commands, self.repeats, limits)
            path.parent.mkdir(exist_ok=True)
            path.write_text(json.dumps({name: asdict(each) for name, each in timings.items()}))
        return {name: Timing(**each) for name, each in json.loads(path.read_text()).items()}

    def scored(self, path: Path, picks: list[int], *flags: object) -> dict:
        """Value another tool's picks as ours are valued."""
        (saved := self.work / "picks.json").write_text(json.dumps(sorted(set(picks))))
        return run_once(mpisub("evaluate", path, saved, *flags), 1800).printed
