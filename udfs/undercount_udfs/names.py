"""People's names as words, without the titles, particles and initials that registers keep or drop at will."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from undercount_udfs.name_words import ANY_PARTICLE, PARTICLES, TITLES
from undercount_udfs.text import dropping, null_if_empty


def part_of_name(value: Column) -> Column:
    """The words of a given or family name. A particle or an initial stays only if nothing else would."""
    # Most names are one plain word, and can skip the slow patterns.
    is_plain = value.rlike(r"^[A-Za-z]+\z") & _is_no_title(F.upper(value))
    return F.when(is_plain, F.upper(value)).otherwise(_bare(_words(value, "")))


def split_name(value: Column) -> tuple[Column, Column]:
    """A whole name's given and family name: after and before a comma, else its first word and the rest.

    Without a comma the order is unknown, so the two may be exchanged. A single word is a family name.
    """
    # Each pattern leaves at least two words.
    words = F.regexp_replace(_words(value, ","), f"([^,])(?: (?:{ANY_PARTICLE}|[A-Z]))+ ", "$1 ")
    words = F.regexp_replace(words, rf"^(?:{PARTICLES}|[A-Z]) (\S+ )", "$1")
    words = F.regexp_replace(words, rf"( \S+) ({PARTICLES}|[A-Z])$", "$1")
    ordered = F.regexp_replace(words, "^([^, ]+) ([^,]+)$", "$2,$1")
    after_comma = F.btrim(F.regexp_replace(F.regexp_extract(ordered, ",(.*)", 1), "[, ]+", " "))
    before_comma = F.btrim(F.substring_index(ordered, ",", 1))
    # Most are two plain words.
    first, last = (F.substring_index(dropping(F.upper(value), ","), " ", end) for end in (1, -1))
    is_plain = value.rlike(r"^[A-Za-z]+,? [A-Za-z]+\z") & _is_no_title(first) & _is_no_title(last)
    given, family = (
        F.when(is_plain, F.when(value.contains(","), with_comma).otherwise(without)).otherwise(_bare(part))
        for with_comma, without, part in ((last, first, after_comma), (first, last, before_comma))
    )
    return given, family


def _is_no_title(word: Column) -> Column:
    return ~word.isin(TITLES.split("|"))


def _bare(words: Column) -> Column:
    spare = (rf"\b({ANY_PARTICLE}) ", f" ({ANY_PARTICLE})$", r" [A-Z]\b", "^[A-Z] ")
    return null_if_empty(_without(words, *spare))


def _words(value: Column, kept: str) -> Column:
    """O'Neil is one word, and Ruiz-Gomez two."""
    words = F.regexp_replace(dropping(F.upper(value), "'`"), f"[^A-Z0-9{kept}]+", " ")
    return F.btrim(_without(words, rf"\b({TITLES})\b ?"), F.lit(", "))


def _without(words: Column, *patterns: str) -> Column:
    """Removes the patterns in one chain, since Spark would copy the whole expression into each branch."""
    for pattern in patterns:
        words = F.regexp_replace(words, pattern, "")
    return words
