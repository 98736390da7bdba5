"""Short names for the leading models."""

from collections.abc import Sequence

from undercount.estimation.formula import parse_model
from undercount.estimation.model import members


def model_label(text: str, chosen: str, lists: Sequence[str], covariates: Sequence[str]) -> str:
    """Brackets are short as they are. Formulas of a census run to many lines, and differ in a term or two."""
    if chosen.startswith("["):
        return text
    own, base = (parse_model(each, lists, covariates).terms for each in (text, chosen))
    names = [*lists, *covariates]
    changes = [
        f"{word} " + ", ".join("*".join(names[i] for i in term) for term in sorted(map(members, terms)))
        for word, terms in (("with", own - base), ("without", base - own))
        if terms
    ]
    return "; ".join(changes) or "The chosen model"
