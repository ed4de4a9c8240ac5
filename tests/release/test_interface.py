"""A program written against a release keeps working: the interface may grow, and nothing in it may change."""

import json
from pathlib import Path

import pytest

from release.interface import REQUIRED, describe
from transposable_core.registry.lookup import LATER_NAMES

RELEASES = sorted(Path(__file__).with_name("stored").glob("interface_*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def current():
    return describe()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def broken_calls(old, new):
    """The parameters of a released signature that a caller can no longer use as before, and new required ones."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    broken = []
    for position, (name, kind, default) in enumerate(old):
        new_position, new_kind, new_default = now.pop(name, (None, None, None))
        moved = kind in BY_POSITION and new_position != position
        if moved or new_kind != kind or default not in (REQUIRED, new_default):
            broken.append(name)
    return broken + [name for name, (_, kind, default) in now.items() if default == REQUIRED and "VAR" not in kind]


def test_a_changed_signature_is_noticed():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", REQUIRED], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not broken_calls([first], [first, second])
    assert broken_calls([first, second], [first]) == ["b"]
    assert broken_calls([second], [first, second]) == ["b", "a"]
    assert broken_calls([second], [["b", "POSITIONAL_OR_KEYWORD", "2"]]) == ["b"]


def test_names_and_signatures_stay(released, current):
    assert not set(released["names"]) - set(current["names"])
    broken = {name: broken_calls(old, current["names"][name]) for name, old in released["names"].items() if old}
    assert not {name: parameters for name, parameters in broken.items() if parameters}


def test_methods_keep_their_options_and_defaults(released, current):
    for name, options in released["methods"].items():
        now = current["methods"][name]
        assert {option: now.get(option, "gone") for option in options} == options, name
        assert REQUIRED not in [now[option] for option in set(now) - set(options)], name


def test_flags_stay(released, current):
    for flag, old in released["flags"].items():
        now = current["flags"][flag]
        assert old["required"] or now == old, flag
    commands = {flag.partition(" ")[0] for flag in released["flags"]}
    added = [flag for flag in set(current["flags"]) - set(released["flags"]) if flag.partition(" ")[0] in commands]
    assert not [flag for flag in added if current["flags"][flag]["required"]]


def test_a_plugin_keeps_any_name_that_a_built_in_took_after_the_last_release(current):
    before = {name for path in RELEASES for name in json.loads(path.read_text())["methods"]}
    kinds = {name.split()[0] for name in before}
    added = {name for name in set(current["methods"]) - before if name.split()[0] in kinds}
    assert added <= {f"{kind} {name}" for kind, names in LATER_NAMES.items() for name in names}
