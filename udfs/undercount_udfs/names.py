"""People's names as words, without the titles, particles and initials that registers keep or drop at will."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from undercount_udfs.text import null_if_empty

TITLES = (
    "MR MRS MS MISS MX DR PROF SIR DAME REV HERR FRAU MME MLLE SRA SRTA DHR MEVR DRS JR SR II III IV PHD ESQ"
)
PARTICLES = "VAN VON VOM DE DER DEN DEL DELA DELLA DA DOS LOS LAS TEN TER HET ZU ZUR AF AV OF BINTI BINT IBN"
# These are names too, so at either end of a whole name they stay.
DOUBTFUL_PARTICLES = "AL EL LE LA DI DO DU DAS TE BIN"


def part_of_name(value: Column) -> Column:
    """The words of a given or family name. Particles and initials stay only if nothing else would."""
    words = _without(_words(value, ""), TITLES)
    bare = _without(words, f"{PARTICLES} {DOUBTFUL_PARTICLES}")
    return F.coalesce(*map(null_if_empty, (_without(bare, "[A-Z]"), bare, words)))


def split_name(value: Column) -> tuple[Column, Column]:
    """A whole name's given and family name: after and before a comma, else its first word and the rest.

    Without a comma the order is unknown, so the two may be exchanged. A single word is a family name.
    """
    plain = F.btrim(_without(_words(value, ","), TITLES), F.lit(", "))
    inner = _without(plain, PARTICLES)
    bare = F.regexp_replace(inner, f" ({DOUBTFUL_PARTICLES.replace(' ', '|')})(?= )", "")
    words = F.coalesce(*(F.when(w.contains(" "), w) for w in (_without(bare, "[A-Z]"), bare)), plain)
    has_comma = plain.contains(",")
    given = F.when(has_comma, F.regexp_replace(plain, "^[^,]*,", "")).otherwise(
        F.regexp_extract(words, r"^(\S+) ", 1)
    )
    family = F.when(has_comma, F.substring_index(plain, ",", 1)).otherwise(
        F.regexp_replace(words, r"^\S+ ", "")
    )
    return part_of_name(given), part_of_name(family)


def _words(value: Column, kept: str) -> Column:
    """O'Neil is one word, and Ruiz-Gomez two."""
    return F.regexp_replace(F.translate(F.upper(value), "'`", ""), f"[^A-Z0-9{kept}]+", " ")


def _without(words: Column, dropped: str) -> Column:
    return F.trim(F.regexp_replace(words, rf"\b({dropped.replace(' ', '|')})\b ?", ""))
