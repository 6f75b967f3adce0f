"""A name that is searched for leads to one place."""

import ast
from collections import defaultdict

from support import ROOT


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for path in sorted((ROOT / "mpisub").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path.relative_to(ROOT)))
    assert "Result" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
