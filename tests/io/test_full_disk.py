"""A write that fails gives one message and status 2, and leaves nothing behind.

A limit on the size of files stands for a full disk. It binds a whole process, and a library
might crash, so one child runs every command under it, and reports what it saw.
"""

import contextlib
import gc
import io
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import io as scipy_io
from scipy import sparse

from mpisub.cli.main import main
from mpisub.io import spool

_KEEP = "evaluate ../{} ../picks.txt --objective facility-location --{}"
_ENDINGS = ["npy", "npz", "h5", "h5ad", "mtx", "csv", "safetensors", "mat", "csv.gz", "npy.zst"]
COMMANDS = [
    *(_KEEP.format("a.npy", f"subset kept.{x}") for x in _ENDINGS),
    *(
        _KEEP.format("a.csv", f"subset kept.{x}")
        for x in ["csv", "tsv", "parquet", "arrow", "json", "xlsx"]
    ),
    *(_KEEP.format(f"a.{x}", f"subset kept.{x}") for x in ["h5ad", "npz", "mat", "xlsx"]),
    *(_KEEP.format(f"a.{x}", "subset kept/") for x in ["h5ad", "csv", "parquet"]),
    *(_KEEP.format("a.npy", f"audit audit.{x}") for x in ["parquet", "csv", "jsonl"]),
    *(_KEEP.format("a.npy", f"assignments to.{x}") for x in ["npy", "csv"]),
    _KEEP.format("a.npy", "out result.json"),
    _KEEP.format("a.npy", "report page.html"),
    "select ../a.npy -k 3 --neighbours 4 --save-graph graph.h5",
    "select ../a.npy -k 3 --neighbours 4 --checkpoint saved",
    "convert ../a.csv b.h5ad",
    "convert ../sparse.npz b.h5",
    "generate zipf b.h5 -n 500",
]


def write_inputs():
    x = np.random.default_rng(0).random((60, 6))
    frame = pd.DataFrame(x, [f"row{at}" for at in range(len(x))], list("abcdef"))
    np.save("a.npy", x)
    np.savez("a.npz", X=x, ids=np.arange(len(x)))
    sparse.save_npz("sparse.npz", sparse.csr_array(x))
    scipy_io.savemat("a.mat", {"X": x})
    anndata.AnnData(frame).write_h5ad("a.h5ad")
    frame.to_csv("a.csv")
    frame.to_excel("a.xlsx")
    frame.to_parquet("a.parquet")
    np.savetxt("picks.txt", np.arange(40), "%d")


def attempt(command, limit):
    """Return the status, what was said, and the sizes of the files that were left."""
    os.mkdir("work")
    os.chdir("work")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit or before[0], before[1]))
    with (
        contextlib.redirect_stderr(said := io.StringIO()),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        status = main([*command.split(), "--quiet"] if "../" in command else command.split())
    resource.setrlimit(resource.RLIMIT_FSIZE, before)
    os.chdir("..")
    left = {path.name: path.is_file() and path.stat().st_size for path in Path("work").rglob("*")}
    shutil.rmtree("work")
    return status, said.getvalue(), left


def report():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    write_inputs()
    gc.freeze()  # each failure collects garbage, which need not walk the modules
    for command in COMMANDS:
        status, said, left = attempt(command, None)
        assert status == 0, (command, said)
        print(json.dumps([command, *attempt(command, max(left.values()) * 9 // 10)]))
    spool._BYTES_IN_MEMORY = 0
    for command in (
        "compare ../a.npy -k 3",
        "select ../a.npy -k 3 --checkpoint new",
        "info ../a.csv",
    ):
        print(json.dumps([command, *attempt(command, 20)]))


def test_every_output_fails_with_one_message(tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    done = subprocess.run(
        [sys.executable, __file__], cwd=tmp_path, capture_output=True, text=True, timeout=250,
        env=os.environ | {"TMPDIR": str(temporary)},
    )  # fmt: skip
    assert (done.returncode, done.stderr) == (0, "")
    attempts = list(map(json.loads, done.stdout.splitlines()))
    assert len(attempts) == len(COMMANDS) + 3
    for command, status, said, left in attempts:
        if "checkpoint.json" in left:  # the steps that were saved can be resumed
            left = {name: size for name, size in left.items() if name.endswith(".tmp")}
        assert (status, left, said.count("\n")) == (2, {}, 1), (command, said)
        assert "cannot write" in said and "too large" in said, (command, said)
    assert str(temporary) in attempts[-1][2]
    assert not [path for path in temporary.iterdir() if "kernels" not in path.name]


if __name__ == "__main__":
    report()
