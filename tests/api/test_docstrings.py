"""`help()` describes every parameter of the public functions, and every field of a result."""

import dataclasses
import doctest
import inspect
import re

import pytest
from support import ROOT

import mpisub

FIELDS = [field.name for field in dataclasses.fields(mpisub.Result)]


def described(thing, heading):
    """Return the names in a numpydoc section that have both a type and a description."""
    section = inspect.getdoc(thing).split(f"{heading}\n{'-' * len(heading)}\n")[1].split("\n\n")[0]
    return re.findall(r"^(\w+) : \S.*\n(?: {8}.*\n)* {4}\S", section, re.MULTILINE)


@pytest.mark.parametrize(
    "name", ["select", "evaluate", "builtin", "check_objective", "SubsetSelector"]
)
def test_every_parameter_is_described_once(name):
    thing = getattr(mpisub, name)
    assert sorted(described(thing, "Parameters")) == sorted(inspect.signature(thing).parameters)
    assert not re.search(r"--[a-z]|\bAny\b", inspect.getdoc(thing))


def test_every_field_of_a_result_is_described():
    assert described(mpisub.Result, "Attributes") == FIELDS
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in FIELDS if f"`{name}`" not in reference] == []


@pytest.mark.parametrize("name", ["select", "evaluate"])
def test_the_examples_run(name):
    function = getattr(mpisub, name)
    test = doctest.DocTestParser().get_doctest(function.__doc__, {name: function}, name, None, 0)
    assert doctest.DocTestRunner().run(test) == (0, 1)
