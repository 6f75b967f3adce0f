"""Installed outside the checkout, the package is whole."""

import json
import shutil
import sys
import zipfile

import pytest
from support import ROOT, need, run


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_selects(origin, tmp_path):
    copy, target = tmp_path / "checkout", tmp_path / "site"
    shutil.copytree(ROOT / "mpisub", copy / "mpisub", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    pip = [sys.executable, "-m", "pip"]
    if origin == "git":
        need(shutil.which("git"), "git is absent")
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init"], ["add", "."], ["commit", "-m", "copy"]):
            assert run([*git, *words], cwd=copy).returncode == 0
        package = f"git+{copy.as_uri()}"
    else:
        assert run([*pip, "wheel", "--no-deps", "-w", tmp_path, copy]).returncode == 0
        [package] = tmp_path.glob("*.whl")
        assert "mpisub/py.typed" in zipfile.ZipFile(package).namelist()
    done = run([*pip, "install", "--no-deps", "--target", target, package])
    assert done.returncode == 0, done.stderr
    shutil.rmtree(copy)

    (tmp_path / "sets.dat").write_text("1 2 3\n4\n3 4 5 6\n")
    elsewhere = {"cwd": tmp_path, "env": {"PYTHONPATH": str(target)}}
    where = run([sys.executable, "-c", "import mpisub; print(mpisub.__file__)"], **elsewhere)
    assert where.stdout.startswith(str(target))
    done = run([target / "bin" / "mpisub", "select", "sets.dat", "-k", 2, "--json"], 2, **elsewhere)
    assert json.loads(done.stdout)["indices"] == [2, 0]


def test_import_and_help_start_nothing_heavy():
    script = (
        "import sys, mpisub, mpisub.cli.main as m\n"
        "try: m.main(['select', '--help'])\n"
        "finally: print({'mpi4py', 'numba', 'numpy'} & set(sys.modules))"
    )
    assert run([sys.executable, "-c", script]).stdout.endswith("set()\n")
