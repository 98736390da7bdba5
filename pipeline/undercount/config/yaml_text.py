"""Parses YAML within limits, and leaves its scalars as text."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import yaml

from undercount.errors import InputError

MOST_CHARACTERS = 2_000_000
MOST_DEPTH = 30
MOST_VALUES = 200_000
_TOO_DEEP = f"is nested more than {MOST_DEPTH} deep"
_TOO_MANY = f"expands to more than {MOST_VALUES:,} values"
_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")


class _TextLoader(yaml.SafeLoader):
    """The level NO is no boolean, and the code 010 no octal number."""

    yaml_implicit_resolvers: ClassVar = {  # type: ignore[misc]
        first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark
                )
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, name: str) -> Any:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{name}: a configuration may have {MOST_CHARACTERS:,} characters")
    try:
        _check_events(text, name)
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{name}, line {line}: not valid YAML: {error.problem}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError, OverflowError):
        # The last come from a tag such as !!int on other text.
        raise InputError(f"{name}: not valid YAML text") from None


def check_size(given: Any, name: str) -> None:
    """The same limits for settings that came as Python objects, or through `--set`."""
    pending, seen = [(given, 0)], 0
    while pending:
        value, depth = pending.pop()
        if isinstance(value, Mapping | list | tuple):
            items = list(value.values() if isinstance(value, Mapping) else value)
            seen += len(items)
            if depth >= MOST_DEPTH or seen > MOST_VALUES:
                fault = _TOO_MANY if seen > MOST_VALUES else f"{_TOO_DEEP}, or refers to itself"
                raise InputError(f"{name}: it {fault}")
            pending += [(item, depth + 1) for item in items]


def _check_events(text: str, name: str) -> None:
    """Counts what the aliases would expand to, without expanding them."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    total = 0
    for event in yaml.parse(text, _TextLoader):
        fault = None
        if isinstance(event, yaml.AliasEvent):
            total += sizes.get(str(event.anchor), 1)
            if any(anchor == event.anchor for anchor, _ in opened):
                fault = "refers to itself"
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[str(anchor)] = total - before
        total += isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        fault = fault or (
            _TOO_DEEP if len(opened) > MOST_DEPTH else _TOO_MANY if total > MOST_VALUES else None
        )
        if fault:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f"{name}, line {line}: the YAML {fault}")
