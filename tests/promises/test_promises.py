"""The public interface is as the manual lists it, explains itself, and is all that the widgets use."""

import ast
import doctest
import inspect
import re
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import pytest

import isc_core as isc
import isc_widgets
from samples import ROOT

REFERENCE = (ROOT / "docs" / "python.md").read_text("utf-8")


def public_objects(modules=(isc, isc_widgets)):
    """Each public function, class and constant by its dotted name."""
    for module in modules:
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.ismodule(value):
                yield from public_objects([value])
            else:
                yield f"{module.__name__}.{name}", value


def listed_members(name):
    """Those that the reference's table of results gives a class, less the words in brackets."""
    row = re.search(rf"^\| `{name}` \|(.*)", REFERENCE.partition("## Results")[2], re.MULTILINE)
    return re.findall(r"`([a-z]\w*)", re.sub(r" \(.*?\)", "", row[1])) if row else []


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


def test_the_reference_names_every_public_function_and_class():
    assert [name for name in PUBLIC if not re.search(rf"\b{name.rpartition('.')[2]}\b", REFERENCE)] == []


def test_each_function_in_the_reference_takes_the_keywords_that_it_shows():
    calls = [call for call in re.findall(r"`(\w+)\((.*?)\)`", REFERENCE) if call[0] in isc.__all__]
    assert len(calls) > 15
    for name, arguments in calls:
        function = getattr(isc, name)
        known = {*inspect.signature(function).parameters, *re.findall(r"`(\w+)`", function.__doc__)}
        assert set(re.findall(r"(\w+)=", arguments)) <= known, name


def test_each_class_has_what_the_reference_lists():
    classes = {name: getattr(isc, name) for name in isc.__all__ if listed_members(name)}
    assert len(classes) > 12
    for name, cls in classes.items():
        source = "".join(inspect.getsource(base) for base in cls.__mro__ if base.__module__.startswith("isc_core"))
        fields = re.findall(r"^    (\w+):|\bself\.(\w+)(?=[\w., ]* = |:)", source, re.MULTILINE)
        known = {*dir(cls), *(one or other for one, other in fields), "len"}
        assert [member for member in listed_members(name) if member not in known] == [], name


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_help_names_every_argument_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, text = PUBLIC[name], inspect.cleandoc(PUBLIC[name].__doc__ or "")
    if inspect.isclass(value):
        members = {key: inspect.getattr_static(value, key, None) for key in listed_members(value.__name__)}
        methods = {key: each for key, each in members.items() if inspect.isfunction(each) or type(each) is property}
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
    assert {"_today", "_row_of_bus"} <= hidden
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
    assert {"_today", "_run", "_memo"} <= hidden
    assert sorted((file, name) for file, name in used if name in hidden and file not in defined[name]) == []
