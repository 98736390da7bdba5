"""Adds up the figures of a rendered report, as a reader with a calculator would."""

import html
import re

import numpy as np


def _figure(text):
    return None if text == "not known" else int(text.replace("\N{MINUS SIGN}", "-").replace(",", "") or 0)


def _rows(page, table):
    """Each row's label, whether it is bold, and its figures."""
    found = re.search(rf'<table id="{table}".*?<tbody>(.*?)</tbody>', page, re.S)
    rows = re.findall(
        r'<tr( class="chosen")?><th scope="row">([^<]*)(.*?)</tr>', found[1] if found else "", re.S
    )
    return [
        (html.unescape(label), bool(bold), [_figure(cell) for cell in re.findall("<td>([^<]*)</td>", rest)])
        for bold, label, rest in rows
    ]


def moves(page):
    listed = re.search(r'<div id="moves">.*?</dl>', page, re.S)[0]
    pairs = re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", listed)
    return {html.unescape(label): _figure(people) for label, people in pairs}


def added_up(page):
    """Checks every sum, and returns the reconciliation: by label, those on a register, on none and in all."""
    page = page if isinstance(page, str) else page.read_text()
    rows = _rows(page, "reconciliation")
    running = np.array(rows[0][2], float)
    for label, is_total, cells in rows[1:]:
        figures = np.array(cells, float)
        assert None in cells or cells[0] + cells[1] == cells[2], label
        if is_total:
            known = ~np.isnan(running)
            assert (figures == running)[known].all(), label
        running = figures if is_total else running + figures
    lines = {label: cells for label, _, cells in rows}
    assert "Not accounted for" not in lines

    start, *changes, end = (top := moves(page)).values()
    headline = re.search(r'class="figure">(?:<span>at least</span> )?([\d,]+)', page)[1]
    assert start + sum(changes) == end == _figure(headline) == rows[-1][2][2]
    assert changes == sorted(changes, key=lambda people: -abs(people))
    assert all(lines[label][2] == people for label, people in top.items())
    on_some, on_none = re.search(r"(\S+) are on a register, and an estimated (\S+) on none", page).groups()
    assert [_figure(on_some.rpartition(">")[2]), _figure(on_none)] == rows[-1][2][:2]
    for register, _, (*parts, people) in _rows(page, "accounts"):
        assert sum(parts) == people, register
    return lines
