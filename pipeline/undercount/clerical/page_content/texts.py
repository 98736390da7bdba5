"""The pages' texts: the English ones, and an office's own.

Manual: pages.md#pages-in-another-language
"""

import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from undercount.config.yaml_text import parse_yaml
from undercount.errors import InputError
from undercount.files.names import nearest_hint
from undercount.files.text.encoding import decode, detect_encoding

_PLACEHOLDER = re.compile(r"\{[^{}]*\}")
# A language, then at most a script and a region. Browsers format no date for a malformed tag.
_LANGUAGE = re.compile(r"[A-Za-z]{2,3}(-[A-Za-z]{4})?(-([A-Za-z]{2}|[0-9]{3}))?")


def page_texts() -> str:
    """The English texts of the review's and the audit's pages, as YAML to start a translation from.

    Name the translated file under `page_texts` in the configuration.

    Examples:
        >>> import undercount
        >>> "audit_title: Residence audit" in undercount.page_texts()
        True
    """
    return (files("undercount.clerical") / "page_assets" / "english.yaml").read_text(encoding="utf-8")


@cache
def english() -> Mapping[str, str]:
    return dict(parse_yaml(page_texts(), "english.yaml"))


def parse_texts(data: bytes, path: str) -> Mapping[str, str]:
    """The English texts, with those of the file in their place."""
    name = f"page_texts: {path}"
    given = parse_yaml(decode(data, name, detect_encoding(data, name, complete=True)), name)
    if not isinstance(given, dict):
        raise InputError(f"{name} must hold `key: text` lines; `undercount page-texts` prints them all")
    for key, text in given.items():
        if problem := _problem(str(key), text):
            raise InputError(f"{name}: {problem}")
    return {**english(), **given}


def _problem(key: str, text: object) -> str | None:
    if key not in english():
        return f"unknown key {key!r}; {nearest_hint(key, english())}"
    if not isinstance(text, str) or not text.strip():
        return f"{key} must be a text. Put it in quotes if it begins with a brace or a bracket"
    if key == "language" and not _LANGUAGE.fullmatch(text):
        return "language must be a tag such as nl, pt-BR or sr-Latn"
    if key == "direction" and text not in ("ltr", "rtl"):
        return "direction must be ltr or rtl"
    needed, found = (set(_PLACEHOLDER.findall(each)) for each in (english()[key], text))
    if lost := sorted(needed - found):
        return f"{key} has lost its placeholder {lost[0]}. Keep it as it is: the page puts a value there"
    if added := sorted(found - needed):
        return f"{key} has no placeholder {added[0]}; it has {', '.join(sorted(needed)) or 'none'}"
    return None
