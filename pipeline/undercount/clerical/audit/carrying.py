"""Carries the audit's answers from earlier editions of the tasks over to the present one."""

from collections.abc import Sequence

import pandas as pd

from undercount.clerical.answers.files import File
from undercount.clerical.audit.answers import AuditAnswers, interpret
from undercount.clerical.editions import CarryOver, Edition, as_handed_out
from undercount.clerical.tasks_index import Ref

_RECORD = ["register", "record_id"]


def carried(editions: Sequence[Edition], files: Sequence[list[File]]) -> tuple[AuditAnswers, CarryOver]:
    """The answers to all editions, as they bear on the last. `files` has each edition's rows."""
    looks, warnings, answered, valid = [], [], set[Ref](), set[Ref]()
    for edition, own in zip(editions, files, strict=True):
        for table, rows in as_handed_out(edition, own):
            found = interpret(rows, table)
            records = [Ref(*record) for record in found.looks[_RECORD].itertuples(index=False)]
            warnings += found.warnings
            if edition is editions[-1]:
                looks.append(found.looks)
                continue
            looks.append(found.looks.loc[[record in edition.unchanged for record in records]])
            answered.update(records)
            valid |= edition.unchanged.intersection(records)
    sampled = editions[-1].index.rows.keys()
    carry_over = CarryOver(
        open=frozenset((record, None) for record in sampled - valid),
        answered=len(answered),
        counting=len(sampled & valid),
        new_candidates=0,
        changed=len(answered - valid),
        left_sample=len(valid - sampled),
    )
    marks = pd.concat(looks, ignore_index=True).merge(editions[-1].table[_RECORD])
    return AuditAnswers(marks.assign(look=marks.groupby(_RECORD).cumcount()), warnings), carry_over
