"""Measure the tables of docs/benchmarks.md and docs/curating.md, and write them there.

Timings are kept in the work folder's `timings`, so a run that was stopped goes on where it was.
Delete them to measure again.
"""

import argparse
from importlib import import_module

from bench import Bench
from report import hardware, publish

PARTS = [
    "embeddings",
    "sweep",
    "spread",
    "duplicates",
    "recipes",
    "influence",
    "sets",
    "limits",
    "objectives",
    "growth",
    "parsing",
    "parsing_json",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    bench, options = Bench.from_arguments(parser)
    for part in options.only:
        import_module(part).measure(bench)
    publish("benchmarks.md", "hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main()
