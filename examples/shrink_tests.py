"""Find the quickest tests that run all the lines that a whole suite runs.

pytest --cov=PACKAGE --cov-context=test --junitxml=times.xml
coverage json --show-contexts
python shrink_tests.py coverage.json times.xml > quick.txt
pytest @quick.txt
"""

import argparse
import json
import sys
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import mpisub


def lines_by_test(path: Path) -> dict[str, set[str]]:
    lines = defaultdict(set)
    for name, file in json.loads(path.read_bytes())["files"].items():
        for line, contexts in file.get("contexts", {}).items():
            for context in filter(None, contexts):  # the empty one is for imports
                lines[context.rpartition("|")[0] or context].add(f"{name}:{line}")
    return lines


def junit_name(test: str) -> str:
    """Spell `tests/a.py::Class::test[x]` as JUnit's files do: `tests.a.Class.test[x]`."""
    path, _, rest = test.partition("::")
    names, bracket, parameters = rest.partition("[")
    module = path.removesuffix(".py").replace("/", ".")
    return f"{module}.{names.replace('::', '.')}{bracket}{parameters}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("coverage", type=Path, help="from `coverage json --show-contexts`")
    parser.add_argument("times", type=Path, help="from `pytest --junitxml`")
    options = parser.parse_args()
    lines = lines_by_test(options.coverage)
    if not lines:
        parser.error(f"{options.coverage} names no test; use --cov-context and --show-contexts")
    cases = ElementTree.parse(options.times).iter("testcase")
    seconds = {f"{c.get('classname')}.{c.get('name')}": float(c.get("time", 0)) for c in cases}
    tests = sorted(lines)
    if untimed := [test for test in tests if junit_name(test) not in seconds]:
        parser.error(f"{options.times} has no time for {untimed[0]}; make both files in one run")

    # Times are rounded to milliseconds, and no test is free.
    costs = [max(seconds[junit_name(test)], 0.0005) for test in tests]
    result = mpisub.select([lines[test] for test in tests], cover="100%", costs=costs)
    print("\n".join(tests[row] for row in sorted(result.indices)))
    print(
        f"{len(result.indices)} of {len(tests)} tests run all {result.value:.0f} lines, in "
        f"{result.cost:.2f} of {sum(costs):.2f} s. "
        f"No choice of them takes under {result.cost_lower_bound:.2f} s.",
        file=sys.stderr,
    )


if __name__ == "__main__":
    main()
