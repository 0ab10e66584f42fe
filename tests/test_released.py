"""What a release offered keeps working. `fixtures/released.json` lists it."""

import inspect
import json

import pytest
import typer

import crabbayes as cb
from crabbayes.cli import app
from tests.conftest import FIXTURES

RELEASED = json.loads((FIXTURES / "released.json").read_text(encoding="utf-8"))


def arguments(function):
    """Those that can be given by position, in order, and every default."""
    every = inspect.signature(function).parameters.values()
    positional = [one.name for one in every if one.kind == one.POSITIONAL_OR_KEYWORD]
    return positional, {one.name: repr(one.default) for one in every}


def flags(command):
    named = [(flag, one) for one in command.params for flag in (*one.opts, *one.secondary_opts)]
    return {flag: repr(one.default) for flag, one in named}


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_keeps_its_arguments(name):
    function = cb
    for part in name.split("."):
        function = getattr(function, part)
    (positional, defaults), (before, had) = arguments(function), RELEASED["calls"][name]
    assert positional[: len(before)] == before
    assert had.items() <= defaults.items()
    assert repr(inspect.Parameter.empty) not in [defaults[new] for new in defaults.keys() - had]


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_flags(name):
    command = typer.main.get_command(app).commands[name]
    assert RELEASED["commands"][name].items() <= flags(command).items()


def test_the_bundled_scenarios_keep_their_names(command):
    listed = json.loads(command("list", "--json")[1])
    for name, scenarios in RELEASED["scenarios"].items():
        assert set(scenarios) <= set(listed[name]["scenarios"])
