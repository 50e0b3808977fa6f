"""The public interface as data. Run this file to add what is new to released.json; it never takes anything out."""

import argparse
import dataclasses
import inspect
import json
import sys
from pathlib import Path

import isc_core
import isc_widgets
from isc_widgets.cli.options import build_parser

RECORD = Path(__file__).with_name("released.json")
OURS = ("isc_core", "isc_widgets")


def public_objects(modules=(isc_core, isc_widgets)):
    """Each public function, class and constant by its dotted name."""
    for module in modules:
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.ismodule(value):
                yield from public_objects([value])
            else:
                yield f"{module.__name__}.{name}", value


def members(cls):
    """The public attributes that our own classes give this one."""
    names = {name for base in cls.__mro__ if base.__module__.startswith(OURS) for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return {name: inspect.getattr_static(cls, name, None) for name in sorted(names) if not name.startswith("_")}


def arguments(function):
    """ "name" or "name=default" for each; as in a signature, "*" comes before the keyword-only ones."""
    spelled = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self":
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in spelled:
            spelled.append("*")
        if parameter.kind is parameter.VAR_KEYWORD:
            spelled.append("**")
        else:
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            spelled.append(parameter.name + default)
    return spelled


def flags(parser):
    """Positional arguments in order, then the options."""
    positional = [action.dest + "=" * (not action.required) for action in parser._actions if not action.option_strings]
    options = [flag + "=" * (not action.required) for action in parser._actions for flag in action.option_strings]
    return [*positional, "*", *options]


def current():
    found = {}
    for name, value in public_objects():
        if not inspect.isclass(value):
            found[name] = arguments(value) if callable(value) else []
            continue
        # A class that takes internal arguments is not for users to call.
        own = arguments(value.__init__) if inspect.isfunction(value.__init__) else []
        found[name] = [] if any(argument.startswith("_") for argument in own) else own
        for attribute, member in members(value).items():
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            found[f"{name}.{attribute}"] = arguments(getattr(value, attribute)) if is_method else []
    parser = build_parser()
    found["isc"] = flags(parser)
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return found | {f"isc {name}": flags(command) for name, command in commands.choices.items()}


def breaks(released, now):
    """Every way in which a program written against `released` could fail against `now`."""

    def positional(spelled):
        return [each for each in spelled[: (*spelled, "*").index("*")] if each != "**"]

    found = []
    for name, before in released.items():
        if name not in now:
            found.append(f"{name} is gone")
            continue
        after = now[name]
        found += [f"{name} lost {each}" for each in before if each != "*" and each not in after]
        if positional(after)[: len(positional(before))] != positional(before):
            found.append(f"{name} changed the order of its arguments")
        if before:
            found += [
                f"{name} now needs {each}" for each in after if each not in (*before, "*", "**") and "=" not in each
            ]
    return found


if __name__ == "__main__":
    if RECORD.exists() and (broken := breaks(json.loads(RECORD.read_text()), current())):
        sys.exit("\n".join(broken))
    rows = (f"{json.dumps(name)}: {json.dumps(spelled)}" for name, spelled in sorted(current().items()))
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
