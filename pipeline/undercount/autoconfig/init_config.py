"""From the registers' paths to the text of a starting configuration."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from undercount.autoconfig.blocking import Rule, guess_rules
from undercount.autoconfig.columns.heads import READING_KEYS, Head, read_head
from undercount.autoconfig.columns.variables import Variable
from undercount.autoconfig.covariates import choose_covariates
from undercount.autoconfig.dating import (
    Dating,
    find_history,
    find_other_dates,
    guess_night,
    with_later_snapshots,
)
from undercount.autoconfig.fields import find_variables
from undercount.autoconfig.people.duplicates import Merging, choose_merging
from undercount.autoconfig.people.households import household_column
from undercount.autoconfig.sample_sizes import share_answers
from undercount.autoconfig.survey import Design, find_design, set_design_apart
from undercount.autoconfig.yaml_census import Census
from undercount.autoconfig.yaml_text import configuration, rounded_columns, weaknesses
from undercount.config.loading import Overrides, apply_overrides
from undercount.config.settings import LINKED_COLUMNS, MAX_REGISTERS, TABLE_COLUMNS
from undercount.errors import InputError
from undercount.files.capture_tables import refuse_counts_as_register
from undercount.files.paths import local_path

logger = logging.getLogger(__name__)

_ENDINGS = re.compile(
    r"(?i)(\.(csv|tsv|txt|psv|dat|gz|bz2|xz|zip|parquet|pq|orc|jsonl?|ndjson|xls[xm]|sas7bdat|xpt|z?sav|dta))+$"
)


def init(
    paths: Sequence[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Overrides = (),
    answers: int | None = None,
) -> str:
    """A commented YAML configuration for the registers at `paths`, which are in linkage order.

    With `out`, the text is also written to that new file, and its paths are relative to it. Without, they
    are absolute, so that the text works wherever it is saved. `overrides` say how to read a file where that
    cannot be guessed, as `registers.0.layout={id: 1-6, name: 7-30}` does. `answers` is how many the staff
    can give in all, second looks included; they are shared between the review and the audit.

    >>> from pathlib import Path
    >>> _ = Path("tax.csv").write_text("id,surname,born\\n1,Smith,1980-03-11\\n2,Jones,1975-01-20\\n")
    >>> _ = Path("health.csv").write_text("id,surname,born\\n7,Smith,1980-03-11\\n8,Brown,1991-06-02\\n")
    >>> "surname: name" in init(["tax.csv", "health.csv"], out="config.yaml")
    True
    """
    if isinstance(paths, str | os.PathLike) or not 2 <= len(paths) <= MAX_REGISTERS:
        raise InputError(f"Give 2 to {MAX_REGISTERS} registers, each a file or a folder of parts.")
    names, sizes = [os.fspath(path) for path in paths], share_answers(answers, len(paths) - 1)
    heads = list(map(read_head, names, _settings(names, overrides)))
    locations = [head.path for head in heads]
    if repeated := [path for path in locations if locations.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice.")
    for head in heads:
        refuse_counts_as_register(head.rows, head.path)
    histories = [find_history(position, head) for position, head in enumerate(heads)]
    heads, datings = [head for head, _ in histories], [dating for _, dating in histories]
    variables = find_variables([head.rows for head in heads])
    fields = [variable for variable in variables if variable.kind]
    for step, head in enumerate(heads[1:], start=1):
        if not any(step in field.registers and min(field.registers) < step for field in fields):
            raise InputError(
                f"{head.path} has no column to compare with the registers before it, apart from any ids. "
                "Check that each file starts with column names; give matching columns one name, or put "
                "a register with more columns first."
            )
    mergings = [
        choose_merging(n, head, variables, is_history=bool(datings[n].valid)) for n, head in enumerate(heads)
    ]
    datings = [
        dating if dating.valid else find_other_dates(n, variables, repeats=bool(mergings[n]))
        for n, dating in enumerate(datings)
    ]
    if night := guess_night(datings):
        datings = with_later_snapshots(datings, variables, night)
    people = max(map(_people, heads, mergings))
    survey, of_survey = _survey(heads, variables, people)
    covariates = choose_covariates(
        variables, heads, people, night, survey.weight.register if survey else None
    )
    census = Census(night, covariates, survey, _sign_of_life(variables, datings), sizes)
    names = _register_names(locations, taken=covariates.names)
    if out is not None:
        out = local_path(os.fspath(out))
        locations = [_seen_from(out, path) for path in locations]
    # One person's rows lie together, so that the head of such a file makes every rule look too costly.
    misleads = any(
        merging and head.size > len(head.rows) for head, merging in zip(heads, mergings, strict=True)
    )
    rules = [] if misleads else _rules(fields, heads)
    text = configuration(names, locations, heads, variables, rules, mergings, datings, census)
    warnings = [*(each for head in heads for each in head.warnings), *of_survey]
    if night:
        warnings.append(f"The reference date {night} is a guess from the registers' dates. Set your own.")
    for warning in [*warnings, *weaknesses(names, fields, rules), *rounded_columns(names, variables)]:
        logger.warning("Warning: %s", warning)
    if out is not None:
        _write_new(Path(out), text)
    return text


def _people(head: Head, merging: Merging | None) -> float:
    return head.size * (1 - merging.share) if merging else head.size


def _survey(heads: list[Head], variables: list[Variable], people: float) -> tuple[Design | None, list[str]]:
    """The last register's design if it is a survey, and a warning for each register that seems to be one."""
    designs = [
        find_design(n, head, variables, people, household_column(n, variables, None))
        for n, head in enumerate(heads)
    ]
    warnings = [
        f"{head.path} seems to be a survey with weights in {design.weight.name}. Taken for a register, "
        "it would bias the estimate. A survey is linked last: give its file last."
        for head, design in zip(heads[:-1], designs, strict=False)
        if design
    ]
    if last := designs[-1]:
        set_design_apart(last, variables)
        warnings.append(f"{heads[-1].path} was taken for a survey. Check its weights, strata and clusters.")
    return last, warnings


def _sign_of_life(variables: list[Variable], datings: list[Dating]) -> Variable | None:
    """Non-residents are mostly on the first register. Without a sign there, a run's latest events serve."""
    has_events = any(dating.event for dating in datings)
    signs = (v for v in variables if v.first.is_sign_of_life and not v.kind)
    return next((v for v in signs if 0 in v.registers or not has_events), None)


def _rules(fields: list[Variable], heads: list[Head]) -> list[Rule]:
    """Each shared id has its own rule, so the other rules still work if the review withholds that id."""
    groups = [[field for field in fields if not field.shared_id], *([f] for f in fields if f.shared_id)]
    return [rule for group in groups if group for rule in guess_rules(group, heads)]


def _settings(paths: list[str], overrides: Overrides) -> list[dict[str, object]]:
    registers = [{"name": name} for name in _register_names(paths, [])]
    for key_path in apply_overrides({"registers": registers}, overrides, "--set"):
        keys = key_path.split(".")
        if len(keys) < 3 or keys[0] != "registers" or keys[2] not in READING_KEYS:
            raise InputError(f"--set {key_path}: init takes registers.N.KEY, for {', '.join(READING_KEYS)}.")
    return [{key: value for key, value in register.items() if key != "name"} for register in registers]


def _register_names(paths: list[str], taken: list[str]) -> list[str]:
    stems = [_ENDINGS.sub("", Path(path).name) for path in paths]
    used = {name.casefold() for name in (*taken, *TABLE_COLUMNS, *LINKED_COLUMNS)}
    names = []
    for path, stem in zip(paths, stems, strict=True):
        # For census/data.csv and tax/data.csv, or tax/*.csv, the folder is the name.
        by_folder = stems.count(stem) > 1 and len({Path(other).parent for other in paths}) > 1
        base = Path(path).parent.name if by_folder or "*" in stem else stem
        name = base = re.sub(r"\W+", "_", base).strip("_") or "register"
        number = 1
        while name.casefold() in used:
            number += 1
            name = f"{base}_{number}"
        used.add(name.casefold())
        names.append(name)
    return names


def _seen_from(out: str, path: str) -> str:
    folder = os.path.dirname(out)
    # Files in unrelated trees will not be moved together.
    if os.path.commonpath([folder, path]) == os.sep:
        return path
    relative = os.path.relpath(path, folder)
    # These could be read as a home folder and as a URI.
    return os.path.join(os.curdir, relative) if relative.startswith("~") or ":" in relative else relative


def _write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError as error:
        raise InputError(f"{error.filename} already exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
