"""Measure everything in docs/benchmarks.md, and write it there.

Timings are kept in the work folder's `timings`, so a run that was stopped goes on where it was.
Delete them to measure again.
"""

import argparse
import compileall
from importlib import import_module
from pathlib import Path

from bench import Bench
from report import hardware, publish
from timing import HERE

PARTS = ["embeddings", "sets", "limits", "objectives", "growth", "parsing", "parsing_json"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder with the public files")
    add("--embeddings", type=Path, help="the folder with fashion.npy (default: the same)")
    add("--work", type=Path, default=HERE / "work", help="for generated inputs: about 10 GB")
    add("--repeats", type=int, default=5)
    add("--only", nargs="+", choices=[*PARTS, "released"], default=PARTS)
    options = parser.parse_args()
    options.work.mkdir(exist_ok=True)
    compileall.compile_dir(HERE.parent / "mpisub", quiet=1)  # as pip does for a plain install
    bench = Bench(options.data, options.embeddings or options.data, options.work, options.repeats)
    for part in options.only:
        import_module(part).measure(bench)
    publish("benchmarks.md", "hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main()
