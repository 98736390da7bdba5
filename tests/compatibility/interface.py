"""Lists all that a program can rely on: public names, arguments, commands, flags and configuration keys."""

import argparse
import inspect
import typing

from pydantic import BaseModel

import undercount
from undercount import classical
from undercount.cli.main import build_parser
from undercount.config import Config


def interface():
    return {"names": _names(), "commands": _commands(), "keys": dict(_keys(Config, ""))}


def _names():
    found = {}
    for module in (undercount, classical):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value):
                found[path] = _arguments(value)
                continue
            found[path] = []
            for member in {*dir(value), *getattr(value, "__dataclass_fields__", ())} - set(dir(Exception)):
                if not member.startswith("_"):
                    method = getattr(value, member, None)
                    found[f"{path}.{member}"] = _arguments(method) if inspect.isfunction(method) else []
    return dict(sorted(found.items()))


def _arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _commands():
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)).choices
    return {
        name: {
            flag: [action.nargs, action.required, repr(action.default), sorted(action.choices or [])]
            for position, action in enumerate(sorted(parser._actions, key=lambda a: bool(a.option_strings)))
            for flag in action.option_strings or [f"argument {position}"]
        }
        for name, parser in commands.items()
    }


def _keys(section, prefix):
    """Each key's default, and the words that it takes."""
    for name, field in section.model_fields.items():
        key, parts = prefix + (field.alias or name), list(_parts(field.annotation))
        default = None if field.is_required() or isinstance(field.default, BaseModel) else repr(field.default)
        yield key, [default, sorted(part for part in parts if isinstance(part, str))]
        for part in parts:
            if inspect.isclass(part) and issubclass(part, BaseModel):
                yield from _keys(part, f"{key}.")


def _parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)
