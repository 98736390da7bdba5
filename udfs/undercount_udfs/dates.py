"""Dates in their usual spellings, as YYYY-MM-DD text with ? for each unknown digit.

They stay text because 31 February, or a year alone, still tells two people apart.
"""

import datetime
from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F

_ISO = r"^\d{4}-(0[1-9]|[1-9]\d)-(0[1-9]|[1-9]\d)$"
_TIME = r"[T ]\s*\d{1,2}:\d\d.*$"
_WEEKDAY = r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,?\s+"
_PART = r"([\d?X]{0,2})"
_GAP = r"\s*[-/., ]\s*"
_YEAR_FIRST = rf"^([\d?X]{{4}})(?:{_GAP}{_PART}(?:{_GAP}{_PART})?)?\.?$"
_YEAR_LAST = rf"^{_PART}{_GAP}{_PART}{_GAP}([\d?X]{{4}}|\d\d)\.?$"
_MONTH_AND_YEAR = rf"^(\d{{1,2}}){_GAP}(\d{{4}})$"
_PACKED_YEAR_LAST = r"^([0-3]?\d)([0-3]\d)((?:18|19|20)\d\d)$"
_DAY_THEN_NAME = r"^(?:(\d{1,2})(?:ST|ND|RD|TH)?)?\W*(?:OF )?([A-Z]{3,})\W*(\d{4}|\d\d)$"
_NAME_THEN_DAY = r"^([A-Z]{3,})\W*(\d{1,2})(?:ST|ND|RD|TH)?\W+(\d{4}|\d\d)$"
_YEAR_THEN_NAME = r"^(\d{4})\W*([A-Z]{3,})\W*(\d{1,2})$"
# English, Dutch, German, French, Spanish and Italian, by their first letters.
_MONTHS = (
    "JAN|ENE|GEN", "FEB|FEV", "MAR|MAA|MRT|MRZ", "APR|AVR|ABR", "MAY|MEI|MAI|MAG", "JUN|JUIN|GIU",
    "JUL|JUIL|LUG", "AUG|AOU|AGO", "SEP|SET", "OCT|OKT|OTT", "NOV", "DEC|DEZ|DIC",
)  # fmt: skip


@dataclass(frozen=True)
class DateStyle:
    """What single values cannot tell, and a whole column or the user must."""

    day_first: bool = True
    packed_year_last: bool = False
    latest_year: int = 2068


def date_evidence(value: Column) -> Column:
    """What each value says about its column's style, in a few words; null for YYYY-MM-DD and for nothing."""
    text = _bare(value)
    packed = text.rlike(_PACKED_YEAR_LAST)
    first, second = (
        F.when(packed, _number(text, _PACKED_YEAR_LAST, n)).otherwise(_number(text, _YEAR_LAST, n))
        for n in (1, 2)
    )
    order = (
        F.when((first > 12) & (second <= 12), "dmy")
        .when((second > 12) & (first <= 12), "mdy")
        .when(first != second, F.when(text.contains("."), "dotted").otherwise("either"))
        .otherwise("same")
    )
    named = text.rlike(_DAY_THEN_NAME) | text.rlike(_NAME_THEN_DAY)
    short = F.when(text.rlike(r"\D\d\d\.?$"), " short").otherwise("")
    return (
        F.when(value.isNull() | value.rlike(_ISO), None)
        .when(text.rlike(r"^(18|19|20)\d\d(0\d|1[0-2])\d\d$"), "packed-year-first")
        .when(packed, F.concat(F.lit("packed "), order))
        .when(text.rlike(_YEAR_LAST), F.concat(order, short))
        .when(named, F.concat(F.lit("named"), short))
        .otherwise("other")
    )


def iso_date(value: Column, style: DateStyle) -> Column:
    """The date as YYYY-MM-DD; null where no part can be read."""
    text = _bare(value)
    day, month = (1, 2) if style.day_first else (2, 1)

    def read(pattern: str, year_group: int, month_group: int, day_group: int | None) -> Column:
        year_text, month_text = (F.regexp_extract(text, pattern, n) for n in (year_group, month_group))
        day_text = F.regexp_extract(text, pattern, day_group) if day_group else F.lit("")
        if "[A-Z]{3,}" in pattern:
            month_text = _month_number(month_text)
        return F.concat_ws("-", _full_year(year_text, style), _padded(month_text), _padded(day_text))

    spellings = [
        (_YEAR_FIRST, 1, 2, 3),
        *([(_PACKED_YEAR_LAST, 3, month, day)] if style.packed_year_last else []),
        # Letters get in by mistyping or scanning; the other parts are still of use.
        (r"^(?=(?:.*\d){6})(\w{4})(\w\w)(\w\w)$", 1, 2, 3),
        (r"^((?:18|19|20)\d\d)(0\d|1[0-2])$", 1, 2, None),
        (_YEAR_LAST, 3, month, day),
        (_MONTH_AND_YEAR, 2, 1, None),
        (_DAY_THEN_NAME, 3, 2, 1),
        (_NAME_THEN_DAY, 3, 1, 2),
        (_YEAR_THEN_NAME, 1, 2, 3),
    ]
    spreadsheet_day = F.date_add(F.lit(datetime.date(1899, 12, 30)), F.substring(text, 1, 5).cast("int"))
    parsed = F.when(text.rlike(r"^[1-5]\d{4}(\.0+)?$"), spreadsheet_day.cast("string"))
    for pattern, *groups in spellings:
        parsed = parsed.when(text.rlike(pattern), read(pattern, *groups))  # type: ignore[arg-type]
    masked = F.regexp_replace(F.regexp_replace(parsed, r"[^\d-]", "?"), r"^\?{4}-\?\?-\?\?$", "")
    return F.when(value.rlike(_ISO), value).otherwise(F.nullif(masked, F.lit("")))


def year_of(date: Column) -> Column:
    return F.when(date.rlike(r"^\d{4}"), F.substring(date, 1, 4))


def age_at(date: Column, reference: datetime.date) -> Column:
    """Completed years. An unknown month counts as July, and an unknown day as the 15th."""
    birthday = F.regexp_replace(F.substring(date, 6, 5), r"^(.?\?.?)-..$", "07-01")
    birthday = F.regexp_replace(birthday, r"-.?\?.?$", "-15")
    years = reference.year - year_of(date).cast("int") - (birthday > f"{reference:%m-%d}").cast("int")
    return years.cast("string")


def _bare(value: Column) -> Column:
    return F.regexp_replace(F.upper(value), f"{_TIME}|{_WEEKDAY}", "")


def _number(text: Column, pattern: str, group: int) -> Column:
    part = F.regexp_extract(text, pattern, group)
    return F.when(part.rlike(r"^\d+$"), part.cast("int"))


def _padded(part: Column) -> Column:
    return F.regexp_replace(F.lpad(part, 2, "0"), "^00$", "??")


def _full_year(year: Column, style: DateStyle) -> Column:
    recent = style.latest_year - F.pmod(style.latest_year - year.cast("int"), F.lit(100))
    return F.when(year.rlike(r"^\d\d$"), recent.cast("string")).otherwise(
        F.regexp_replace(year, "^0000$", "????")
    )


def _month_number(name: Column) -> Column:
    numbers = {start: n for n, starts in enumerate(_MONTHS, start=1) for start in starts.split("|")}
    lookup = F.str_to_map(F.lit(",".join(f"{start}:{n}" for start, n in numbers.items())))
    start = F.regexp_extract(name, "^(JUI.|...)", 1)
    return F.coalesce(F.try_element_at(lookup, start), F.lit(""))
