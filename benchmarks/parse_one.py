"""Parse one file, with pandas or with mpisub, and time that apart from start-up."""

import contextlib
import json
import sys
import time

from mpisub.cluster.host import peak_memory_mb


def parse(tool: str, path: str, format: str) -> None:
    if tool == "pandas":
        import pandas

        pandas.read_csv(path, sep="," if format == "csv" else " ", header=None)
    else:
        from mpisub.cli.main import main

        words = ["convert", path, f"{path}.h5"] if tool == "convert" else ["info", path]
        with contextlib.redirect_stdout(sys.stderr):
            if main([*words, "--format", format]):
                raise SystemExit(1)


if __name__ == "__main__":
    tool, path, format = sys.argv[1:]
    parse(tool, f"{path}.head", format)  # imports, and loads the kernels
    start = time.perf_counter()
    parse(tool, path, format)
    stages = [{"seconds": time.perf_counter() - start}]
    print(json.dumps({"stages": stages, "peak_memory_mb": [peak_memory_mb()]}))
