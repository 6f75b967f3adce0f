"""mpisub beside its peers and the yardsticks."""

import json
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from report import DOCS, publish, table
from timing import HERE, ONE_THREAD, Command, Timing, mpisub, race

OURS = {"mpisub": [], "mpisub greedy": ["--algorithm", "greedy"]}
PEER_SECONDS = 100


@dataclass
class Case:
    title: str
    path: Path
    k: int
    flags: list[str]
    #: The quickest of these is what the target is set against.
    rivals: dict[str, Command]
    #: How many times as fast as that mpisub should be, if there is a target.
    target: float | None
    others: dict[str, Command] = field(default_factory=dict)
    is_long: bool = False


def generated(work: Path, kind: str, n: int, *flags: object) -> Path:
    path = work / f"{kind}-{n}.h5"
    if not path.exists():
        command = mpisub("generate", kind, path, "-n", n, *flags, ranks=None)
        subprocess.run(list(map(str, command.words)), check=True, stdout=subprocess.DEVNULL)
    return path


def peers_python(folder: Path) -> Path:
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        packages = ["apricot-select", "submodlib-py", "h5py", "scikit-learn"]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python


def cases(work: Path, data: Path, python: Path) -> dict[str, Case]:
    big, small = generated(work, "zipf", 10**7), generated(work, "zipf", 10**6)
    blobs = generated(work, "blobs", 10**6, "-k", 200)
    mnist, retail, parallel = data / "mnist-test.h5", data / "retail.dat", ["--load", "parallel"]

    def plain(task: str, path: Path = big) -> Command:
        threads = None if task == "product" else ONE_THREAD
        return Command([sys.executable, HERE / "yardsticks.py", task, path, 1000], threads)

    def peers(task: str, path: Path, k: int, *names: str) -> dict[str, Command]:
        return {name: Command([python, HERE / "peers.py", name, task, path, k]) for name in names}

    lazy, floor = {"lazy greedy": plain("coverage")}, {"reading once": plain("read")}
    features = [*parallel, "--objective", "feature-based"]
    # fmt: off
    return {
        "zipf": Case("Zipf 10⁷, coverage, parallel", big, 1000, parallel, lazy, 2, floor),
        "scatter": Case("Zipf 10⁷, coverage, scatter", big, 1000, [], lazy, 1),
        "features": Case("Zipf 10⁷, feature-based, parallel", big, 1000, features,
                         {"lazy greedy": plain("feature-based")}, 2),
        "zipf-peers": Case("Zipf 10⁶, coverage", small, 1000, [],
                           peers("coverage", small, 1000, "submodlib", "apricot"), 15,
                           {"lazy greedy": plain("coverage", small)}, is_long=True),
        "mnist": Case("MNIST, euclidean", mnist, 100, [],
                      peers("euclidean", mnist, 100, "apricot"), 3),
        "cosine": Case("MNIST, cosine", mnist, 100, ["--metric", "cosine"],
                       peers("cosine", mnist, 100, "submodlib"), None, is_long=True),
        "blobs": Case("10⁶ × 128, euclidean, parallel", blobs, 100, parallel,
                      {"one product": plain("product", blobs)}, 1 / 3, is_long=True),
        "retail": Case("retail.dat, coverage", retail, 500, [],
                       peers("coverage", retail, 500, "submodlib"), 2),
    }
    # fmt: on


def run_case(case: Case, work: Path, repeats: int) -> dict[str, Any]:
    ours = {
        name: mpisub("select", case.path, "-k", case.k, *case.flags, *flags)
        for name, flags in OURS.items()
    }
    commands = ours | case.rivals | case.others
    if "one product" in commands:  # a small input of the same kind compiles the same kernels
        tiny = generated(work, "blobs", 3000)
        race({"warm-up": mpisub("select", tiny, "-k", 5, *case.flags)}, 1)
    else:
        race(ours | {name: c for name, c in commands.items() if name == "lazy greedy"}, 1)
    limits = {name: PEER_SECONDS for name in commands if name in ("apricot", "submodlib")}
    timings = race(commands, repeats, limits)
    tools = {name: _figures(case, work, timing) for name, timing in timings.items()}
    rival = min(case.rivals, key=lambda name: timings[name].seconds)
    title = f"{case.title}, k = {case.k}"
    return {"title": title, "target": case.target, "rival": rival, "runs": repeats, "tools": tools}


def _figures(case: Case, work: Path, timing: Timing) -> dict[str, Any]:
    printed = timing.printed
    if "picks" in printed:  # a peer's subset is scored as ours are
        (work / "picks.json").write_text(json.dumps(printed["picks"]))
        scoring = mpisub("evaluate", case.path, work / "picks.json", *case.flags, ranks=None)
        printed = race({"scoring": scoring}, 1)["scoring"].printed
    return {
        "seconds": timing.seconds,
        "in_stages": timing.in_stages if "stages" in timing.printed else None,
        "value": printed.get("mean_squared_distance") or printed.get("value"),
        "memory": timing.memory if printed else None,
    }


def report(results: list[dict[str, Any]]) -> None:
    rows = []
    for result in results:
        tools, target = result["tools"], result["target"]
        title = f"{result['title']} ({result['runs']} run{'s' * (result['runs'] > 1)})"
        for name, tool in tools.items():
            ratio, verdict = tools[result["rival"]]["seconds"] / tool["seconds"], ""
            if name in OURS:
                verdict = f"{ratio:.2f}× {result['rival']}"
                if target:
                    verdict += (
                        f"; target {target:.2g}×, {'met' if ratio >= target else '**missed**'}"
                    )
            rows.append([
                title,
                name,
                f"{tool['seconds']:.2f}" if tool["memory"] else f"over {tool['seconds']:.0f}",
                f"{tool['value']:,.7g}" if tool["value"] else "",
                f"{tool['memory']:,.0f}" if tool["memory"] else "",
                verdict,
            ])  # fmt: skip
            title = ""
    header = ["case", "tool", "seconds", "value", "MB a process", "speed"]
    publish("benchmarks.md", "speed", table(header, rows))
    _plot(results)


def _plot(results: list[dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), layout="constrained")
    for axes, result in zip(figure.subplots(4, 2).flat, results, strict=False):
        tools = result["tools"]
        colours = ["tab:blue" if name in OURS else "tab:gray" for name in tools]
        bars = axes.barh(list(tools), [tool["seconds"] for tool in tools.values()], color=colours)
        texts = [f"{'' if t['memory'] else 'over '}{t['seconds']:.1f} s" for t in tools.values()]
        axes.bar_label(bars, texts, padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.25)
        axes.set_title(result["title"], fontsize=10)
    figure.savefig(DOCS / "images" / "speed.png", dpi=90)
