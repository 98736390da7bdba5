"""Builds a check's tasks as one HTML file that works offline."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from importlib.resources.abc import Traversable
from string import Template

import pandas as pd

from undercount.clerical.answers.marks import marks_by_word
from undercount.clerical.check import FIRST_ROUND, Check, file_name
from undercount.clerical.page_content.agreement import Agreement
from undercount.clerical.page_content.levels import LIKENESS
from undercount.clerical.page_content.records import ShownRecords
from undercount.clerical.page_content.texts import english
from undercount.clerical.questions import Question, asked_covariates, spelling_key
from undercount.clerical.tasks_index import Ref, shown_columns
from undercount.config import Config
from undercount.files.stored import stamped

_SHELL = files("undercount.clerical") / "page_assets"
_DATA = re.compile(rb'<script id="data" type="application/json">([^<]*)</script>')
_ROUND = re.compile(rb'"label":"[a-z][0-9a-f]+-([0-9a-f]+)"')


@dataclass(frozen=True)
class PageContext:
    """What a page draws on besides its own tasks."""

    config: Config | None = None
    texts: Mapping[str, str] = field(default_factory=english)
    editions: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """All the tasks of each edition so far, by its fingerprint."""
    housemates: pd.DataFrame | None = None
    questions: Sequence[Question] = ()


def offline_page(
    check: Check,
    table: pd.DataFrame,
    *,
    fingerprint: str,
    round_id: str = FIRST_ROUND,
    context: PageContext | None = None,
) -> str:
    """The page for these tasks. The browser keeps its answers under `fingerprint` and `round_id`."""
    context = context or PageContext()
    texts, assets, data = context.texts, _assets(check), _data(check, table, fingerprint, round_id, context)
    title = texts[f"{check.name}_title"]
    return Template(assets["shell"]).substitute(
        assets,
        language=texts["language"],
        direction=texts["direction"],
        title=html.escape(texts["second_look_title"].replace("{title}", title) if round_id else title),
        needs_script=html.escape(texts["needs_script"].replace("{file}", file_name(round_id))),
        # Without a literal "<" no value can end the element that holds the data.
        data=json.dumps(stamped(data), separators=(",", ":")).replace("<", "\\u003c"),
        stamp=page_stamp(check, context),
        style_hash=_hash(assets["style"]),
        script_hash=_hash(assets["script"]),
    )


def page_stamp(check: Check, context: PageContext) -> str:
    """Stands in each page, and changes with what can change while its tasks stay: its code and wording."""
    return _hash(json.dumps([_assets(check), _wording(check, context)]))


def round_of(page: bytes) -> str:
    """Of a page that any release wrote."""
    found = _ROUND.search(page)
    return found[1].decode() if found else FIRST_ROUND


def records_of(page: bytes) -> list[Ref]:
    """Of a page that any release wrote, in its order."""
    (data,) = _DATA.findall(page)
    entries = json.loads(data)["records"]
    return [Ref(each["register"], each["id"]) for entry in entries for each in entry.get("members", [entry])]


def _data(
    check: Check, table: pd.DataFrame, fingerprint: str, round_id: str, context: PageContext
) -> dict[str, object]:
    editions = {fingerprint: table, **context.editions}
    sample, columns = editions[fingerprint], shown_columns(table)
    shown = ShownRecords(check, table, sample, context.housemates)
    agreement = Agreement(context.config, sample)
    questions = [each for each in context.questions if each.name in asked_covariates(table)]
    held = [question.held_in(table) for question in questions]
    return {
        "name": check.name,
        "label": check.label(fingerprint, round_id),
        "round": round_id,
        "editions": [check.label(each) for each in editions],
        "idColumns": check.id_columns,
        "markColumn": check.mark_column,
        "labelColumn": check.label_column,
        "marks": marks_by_word(check),
        **_wording(check, context),
        "columns": columns,
        "kinds": agreement.kinds,
        "levels": [{"name": name, "likeness": likeness} for name, likeness in LIKENESS.items()],
        "hasHouseholds": context.housemates is not None and len(context.housemates) > 0,
        "records": list(shown.with_candidates(agreement) if check.has_candidates else shown.in_groups(held)),
        "questions": list(map(_question, questions)),
        "otherRows": shown.other_rows(editions.values()),
    }


def _question(question: Question) -> dict[str, object]:
    spellings = question.spellings.items()
    return {
        "name": question.name,
        "column": question.column,
        "levels": list(question.levels),
        "spellings": [[key, level] for key, level in spellings if key != spelling_key(level)],
        "bands": list(question.bands),
        "bandLevels": question.band_levels,
    }


def _wording(check: Check, context: PageContext) -> dict[str, object]:
    wording: dict[str, object] = {"texts": dict(context.texts)}
    if check.name == "audit" and (config := context.config):
        wording["referenceDate"] = config.reference_date and config.reference_date.isoformat()
        wording["residenceRule"] = config.audit and config.audit.residence_rule
    return wording


def _assets(check: Check) -> dict[str, str]:
    own = check.page_assets
    scripts = [each for folder in (_SHELL, own) for each in folder.iterdir() if each.name.endswith(".js")]
    scripts.sort(key=lambda each: (each.name != "basics.js", each.name == "task.js", each.name))
    return {
        "shell": _text(_SHELL / "shell.html"),
        "style": _text(_SHELL / "shell.css") + _text(own / "task.css"),
        "script": "\n".join(map(_text, scripts)),
        **{name: _text(own / f"{name}.html") for name in ("welcome", "task", "buttons")},
    }


def _text(asset: Traversable) -> str:
    return asset.read_text(encoding="utf-8")


def _hash(source: str) -> str:
    """Lets the content security policy allow this source and nothing else, so no data can leave the page."""
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
