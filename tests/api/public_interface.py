"""Describe what users can depend on. Run at a release, it prints tests/stored/*/interface.json."""

import argparse
import dataclasses
import inspect
import json
from unittest import mock

import mpisub
from mpisub.cli.arguments import parse


def parameters(function):
    """Map each parameter to its place or `keyword`, followed by its default if it has one."""
    return {
        name: [
            "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place,
            *[parameter.default] * (parameter.default is not parameter.empty),
        ]
        for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items())
        if parameter.kind != parameter.VAR_KEYWORD
    }


def flags(parser):
    """Map each flag, and each positional word by its place, to how it is used."""
    positional = [action for action in parser._actions if not action.option_strings]
    return {
        name: {
            "takes a value": action.nargs != 0,
            "required": action.required,
            "choices": action.choices and sorted(action.choices),
        }
        for action in parser._actions
        for name in action.option_strings or [f"word {positional.index(action)}"]
    }


def commands():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse_args:
        parse_args.side_effect = lambda parser, words: argparse.Namespace(parser=parser)
        program = parse([])["parser"]
    [subparsers] = program._subparsers._group_actions
    return {"": flags(program)} | {name: flags(each) for name, each in subparsers.choices.items()}


def interface():
    functions = {name: getattr(mpisub, name) for name in mpisub.__all__}
    functions |= {name: getattr(mpisub.Objective, name) for name in ("empty", "gains", "add")}
    return {
        "names": mpisub.__all__,
        "functions": {
            name: parameters(f) for name, f in functions.items() if inspect.isfunction(f)
        },
        "abstract methods": sorted(mpisub.Objective.__abstractmethods__),
        "result keys": [field.name for field in dataclasses.fields(mpisub.Result)],
        "commands": commands(),
    }


if __name__ == "__main__":
    print(json.dumps(interface()))
