"""Put measured tables into the docs."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from timing import Timing

DOCS = Path(__file__).resolve().parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def ratio(theirs: Timing, ours: Timing) -> str:
    """Say how many times as fast ours is: a lower bound, if theirs was stopped."""
    return f"{'' if theirs.printed else 'over '}{theirs.seconds / ours.seconds:.3g}×"


def publish(page: str, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->` on a page."""
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated, count = pattern.subn(lambda found: f"{found[1]}{text}\n{found[2]}", path.read_text())
    if count != 1:
        raise SystemExit(f"{path} has no place marked {name}")
    path.write_text(updated)
    print(text, end="\n\n", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    vectors = " with AVX-512" if model and "avx512f" in info.read_text() else ""
    vectors = vectors or (" with AVX2" if model and "avx2" in info.read_text() else "")
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}{vectors}, "
        f"{memory:.0f} GiB, {platform.system()}, Python {platform.python_version()}"
    )
