"""Measure everything in docs/benchmarks.md, and write it there."""

import argparse
import compileall
import json
from pathlib import Path

import growth
import parsing
import speed
from report import hardware, publish
from timing import HERE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder with retail.dat and mnist-test.h5")
    add("--work", type=Path, default=HERE / "work", help="for generated inputs: about 8 GB")
    add("--peers", type=Path, help="the peers' environment (default: made in the work folder)")
    add("--repeats", type=int, default=5)
    add("--long-repeats", type=int, default=1, help="for the cases that take minutes")
    add("--only", nargs="+", help="cases of speed.py, or ranks, growth or parsing")
    options = parser.parse_args()
    work = options.work
    work.mkdir(exist_ok=True)
    compileall.compile_dir(HERE.parent / "mpisub", quiet=1)  # as pip does for a plain install

    def is_wanted(name: str) -> bool:
        return options.only is None or name in options.only

    results = []
    python = speed.peers_python(options.peers or work / "peers")
    for name, case in speed.cases(work, options.data, python).items():
        saved = work / f"{name}.result.json"
        if is_wanted(name):
            repeats = options.long_repeats if case.is_long else options.repeats
            saved.write_text(json.dumps(speed.run_case(case, work, repeats)))
        if saved.exists():
            results.append(json.loads(saved.read_text()))
    speed.report(results)
    publish("benchmarks.md", "hardware", f"Measured on {hardware()}.")
    if is_wanted("parsing"):
        parsing.measure(work, options.repeats)
    if is_wanted("growth"):
        growth.measure_growth(work, options.repeats)
    if is_wanted("ranks"):
        growth.measure_ranks(work, options.repeats, options.long_repeats)


if __name__ == "__main__":
    main()
