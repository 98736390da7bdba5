"""What one column seems to hold, going by its name and its values."""

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from anyascii import anyascii

_BIRTH = r"(dob|birth|born|geb|geboorte|geburts?|naiss|naissance|nac|nacimiento|nascita|b)"


def _of_birth(part: str) -> str:
    return rf"{_BIRTH}({part})|({part})(of|de|di)?{_BIRTH}"


# Matched in this order against the name's letters and digits. English first, then other European languages.
_ROLES = {
    "middle name": r"middle(name|initial)?|mname|mi|initials?|voorletters?|tussenvoegsel",
    "first name": r"(first|given|fore|christian|f)names?|first|given|voorna(am|men)|vorname|prenoms?"
    r"|nombre|nome|forna[mv]n|etunimi|imie",
    "last name": r"(last|family|sur|l|s)name|last|achternaam|geslachtsnaam|(nach|familien)name"
    r"|nom(defamille)?|apellidos?|cognome|e[ft]terna[mv]n|sukunimi|nazwisko",
    "birth day": _of_birth("dd|dy|dag|tag|jour|dia") + r"|dobd(ay)?|dayofbirth|day|dd",
    "birth month": _of_birth("month|mon|mm?|maand|monat|mois|mes") + r"|mob|month|mm",
    "birth year": _of_birth("year|yr|y+|jaar|jahr|annee|ann?o") + r"|yob",
    "birth date": _of_birth("date|dt|dat|datum|fecha|data") + r"|dob|born|birth(day)?|fodsels(datum|dato)",
    "sex": r"(sex|gender)(code|cd)?|geslacht|geschlecht|sexe|sexo|sesso|kon|kjonn|sukupuoli|plec",
    "postcode": r".*(post|postal|zip)code|zip5?|pc|pcode|plz|postleitzahl|cod(e|igo)postal|postnr",
    "house number": r"(house|hse|street|building)(number|num|no|nr)|(huis|haus)(nummer|nr)",
    "street": r"(street|str|road)(name|nam)?|straat(naam)?|strasse|rue|calle",
    "address": r"(street|home)?(address|addr|adres|adresse|direccion|indirizzo)(line)?1?",
    "town": r"city|town|municipality|woonplaats|gemeente|ort|wohnort|ville|commune|ciudad|comune",
    "phone": r"(tele)?phone(number|no)?|tel|mobile|telefoo?n",
    "email": r"e?mail(address)?",
    "age": r"age|leeftijd|alter|edad",
    "person id": r"ssn|bsn|nino?|nhs(no|number)|socialsecurity(number|no)|pesel|cpr|dni|nir|hetu|personnummer"
    r"|(person|pers|individual|national|citizen|true|entity)(id|number|no|key)|pid|rinpersoon",
}
_ID_WORDS = {
    "id",
    "key",
    "uid",
    "uuid",
    "guid",
    "nr",
    "no",
    "num",
    "number",
    "nummer",
    "ref",
    "rowid",
    "recid",
}
_DATE = (
    r"((18|19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|(18|19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?\W?[A-Za-z]{3,9}\W*\d{2,4}|[A-Za-z]{3,9}\W+\d\d?\W+\d{4})([T ]\d\d?:.*)?"
)
_PATTERN_ROWS = 2000


@dataclass(eq=False)
class Column:
    register: int
    name: str
    cells: pd.Series

    @cached_property
    def words(self) -> list[str]:
        return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", anyascii(self.name)).lower())

    @cached_property
    def role(self) -> str | None:
        """Registers often put a prefix of their own before a name, as in PAT_SURNAME."""
        prefixed = len(self.words) > 2 or (len(self.words) == 2 and len(self.words[1]) > 5)
        own = prefixed and self.words[0] in ("per", "pers", "person", "pat", "patient", "client", "resident")
        name = "".join(self.words[1:] if own else self.words)
        names = ("".join(self.words), name)
        role = next((r for r, words in _ROLES.items() if any(re.fullmatch(words, n) for n in names)), None)
        if role == "birth date" and self.share(r"\d\d?") > 0.9:
            return "birth day"
        return role

    @cached_property
    def filled(self) -> pd.Series:
        return self.cells[self.cells != ""]

    @cached_property
    def values(self) -> pd.Series:
        """The filled cells without case, accents, punctuation or leading zeros."""
        plain = {
            cell: re.sub(r"[^a-z0-9]", "", anyascii(cell).lower()).lstrip("0") or "0"
            for cell in self.filled.unique()
        }
        return self.filled.map(plain).astype(object)

    @cached_property
    def counts(self) -> pd.Series:
        return self.values.value_counts()

    @cached_property
    def is_date(self) -> bool:
        if self.role:
            return self.role == "birth date"
        return self.share(_DATE) > 0.8

    @cached_property
    def spans_lifetimes(self) -> bool:
        """Birth dates spread over decades; dates of events and extracts do not."""
        years = self.filled[:_PATTERN_ROWS].str.extract(r"((?:18|19|20)\d\d)")[0].dropna().astype(int)
        return len(years) > 0 and years.quantile(0.95) - years.quantile(0.05) > 25

    @cached_property
    def is_wordy(self) -> bool:
        return self.share(r"\D+") > 0.8

    @property
    def named_as_id(self) -> bool:
        return self.role == "person id" or (not self.role and not _ID_WORDS.isdisjoint(self.words[-1:]))

    @cached_property
    def is_identifier(self) -> bool:
        """Whether nearly every row has a code of its own."""
        if self.role or self.is_date:
            return self.role == "person id"
        if len(self.counts) < 0.97 * len(self.filled):
            return False
        return self.named_as_id or (self.share(r"(?=.*\d)(?!-?\d+[.,]\d+$)\S+") > 0.9)

    @property
    def is_key(self) -> bool:
        return len(self.filled) == len(self.cells) and self.cells.is_unique

    def share(self, pattern: str) -> float:
        """The share of filled cells that match."""
        return float(self.filled[:_PATTERN_ROWS].str.fullmatch(pattern).mean()) if len(self.filled) else 0.0

    def contains(self, other: "Column") -> bool:
        """Whether the other column's values stand inside this one's, row by row."""
        rows = self.values.index.intersection(other.values.index)[:_PATTERN_ROWS]
        inside = [len(b) > 3 and b in a for a, b in zip(self.values[rows], other.values[rows], strict=True)]
        return sum(inside) > len(inside) / 2

    def overlap(self, other: "Column") -> float:
        """The share of their values' distributions that the two columns have in common."""
        mine, theirs = self.counts.align(other.counts, join="inner")
        shares = pd.concat([mine / len(self.filled), theirs / len(other.filled)], axis=1)
        return float(shares.min(axis=1).sum())
