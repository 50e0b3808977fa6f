"""The released interface keeps working, explains itself, and is all that the widgets use."""

import ast
import doctest
import inspect
import json
import re
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import pytest

import isc_core as isc
import isc_widgets
from interface import RECORD, breaks, current, members, public_objects
from samples import ROOT

PUBLIC = {name: value for name, value in public_objects() if callable(value)}


def remembered(function):
    """Many examples start with the same long search, which need run only once."""
    results = {}

    def call(*arguments, **keywords):
        key = repr((arguments, keywords, [getattr(each, "notes", None) for each in arguments]))
        if key not in results:
            results[key] = function(*arguments, **keywords)
        return results[key]

    return call


REMEMBERING = SimpleNamespace(**vars(isc) | {name: remembered(getattr(isc, name)) for name in ("split", "pareto")})


def test_no_released_name_argument_or_flag_is_lost():
    assert breaks(json.loads(RECORD.read_text()), current()) == []


def test_what_is_new_is_recorded():
    assert json.loads(RECORD.read_text()) == current(), "Run tests/interface.py, if all of this is meant to be public."


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ({}, "is gone"),
        ({"f": ["a", "b=1", "*"]}, "lost c=2"),
        ({"f": ["a", "b=2", "*", "c=2"]}, "lost b=1"),
        ({"f": ["a", "z=0", "b=1", "*", "c=2"]}, "order"),
        ({"f": ["a", "*", "b=1", "c=2"]}, "order"),
        ({"f": ["a", "b=1", "*", "c=2", "d"]}, "now needs d"),
    ],
)
def test_each_kind_of_break_is_noticed(now, fault):
    released = {"f": ["a", "b=1", "*", "c=2"]}
    assert fault in " ".join(breaks(released, now))
    assert breaks(released, {"f": ["a", "b=1", "z=0", "*", "c=2", "d=3"], "g": ["a"]}) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_help_names_every_argument_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, text = PUBLIC[name], inspect.cleandoc(PUBLIC[name].__doc__ or "")
    if inspect.isclass(value):
        methods = {
            key: each for key, each in members(value).items() if inspect.isfunction(each) or type(each) is property
        }
        assert [key for key, each in methods.items() if not each.__doc__] == []
    else:
        assert [each for each in inspect.signature(value).parameters if not re.search(each, text, re.IGNORECASE)] == []
    names = {"isc": REMEMBERING} | {each: getattr(isc_widgets, each) for each in isc_widgets.__all__}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted
    assert not outcome.failed


def test_help_on_split_lists_every_setting():
    assert [name for name in isc.Settings().to_dict() if not re.search(rf"\b{name}\b[\w, ]*:", isc.split.__doc__)] == []


@cache
def nodes(folder):
    return [
        (path, node) for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))
    ]


def test_the_widgets_import_only_the_cores_public_names():
    public = {name for name, _ in public_objects([isc])} | {"isc_core", "isc_core.files", "isc_core.baselines"}
    imported = set()
    for _, node in nodes("widgets"):
        if isinstance(node, ast.ImportFrom) and node.module:
            imported |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "isc":
            imported.add(f"isc_core.{node.attr}")
    assert {name for name in imported if name.startswith("isc_core")} <= public


def test_no_widget_touches_an_underscore_name_of_the_core():
    hidden = {name for value in PUBLIC.values() if value.__module__.startswith("isc_core") for name in dir(value)}
    hidden |= {name for value in PUBLIC.values() for name in getattr(value, "__dataclass_fields__", ())}
    hidden = {name for name in hidden if re.match(r"_[a-z]", name)}
    assert {"_problem", "_row_of_bus"} <= hidden
    used = {
        (file, node.attr if isinstance(node, ast.Attribute) else node.arg)
        for file, node in nodes("widgets")
        if isinstance(node, ast.keyword)
        or (isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self")
    }
    assert [(file, name) for file, name in used if name in hidden and not name.startswith("_repr")] == []


def test_no_module_of_the_core_touches_an_underscore_name_of_another():
    defined, used = defaultdict(set), set()
    for file, node in nodes("isc_core"):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[node.name].add(file)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            defined[node.target.id].add(file)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self":
            defined[node.attr].add(file)
        elif isinstance(node, ast.Attribute):
            used.add((file, node.attr))
        elif isinstance(node, ast.keyword | ast.alias):
            used.add((file, node.arg if isinstance(node, ast.keyword) else node.name))
    hidden = {name for name in defined if re.match(r"_(?!repr|replace$)[a-z]", name)}
    assert {"_problem", "_run", "_memo"} <= hidden
    assert sorted((file, name) for file, name in used if name in hidden and file not in defined[name]) == []
