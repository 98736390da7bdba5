"""What one column seems to hold, going by its name and its values."""

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from anyascii import anyascii

UNNAMED = "unnamed column "
_BIRTH = r"(dob|birth|born|geb|geboorte|geburts?|naiss|naissance|nac|nacimiento|nascita|b)"


def _of_birth(part: str) -> str:
    return rf"{_BIRTH}({part})|({part})(of|de|di)?{_BIRTH}"


# Matched in this order against the name's letters and digits. English first, then other European languages.
_ROLES = {
    "whole name": r"(full|whole|complete|display|legal|person)?name|(volledige)?naam|(voll(er|standiger))name"
    r"|nomcomplet|nom(br)?ecompleto|(fulde|fullt|fullstandigt)?na[mv]n|(koko)?nimi|nominativo|imiei?nazwisko"
    r"|(first|given|fore)(name)?(and)?(last|family|sur)(name)?|(last|family|sur)(name)?(and)?(first|given)(name)?"
    r"|nom(et)?prenom|prenom(et)?nom|nombrey?apellidos?|apellidos?y?nombre|cognomee?nome|nomee?cognome"
    r"|vorund(nach|zu)name|namevorname",
    "middle name": r"middle(name|initial)?|mname|mi|initials?|voorletters?|tussenvoegsel",
    "first name": r"(first|given|fore|christian|f)names?|first|given|voorna(am|men)|vorname|prenoms?"
    r"|nombre|nome|forna[mv]n|etunimi|imie",
    "last name": r"(last|family|sur|l|s)name|last|achternaam|geslachtsnaam|(nach|familien)name"
    r"|nom(defamille)?|(primer)?apellido[s1]?|cognome|e[ft]terna[mv]n|sukunimi|nazwisko",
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
# Words that mark a further value of what the rest of the name says, as in previous_postcode.
_FURTHER = re.compile(
    r"former|prev(ious)?|prior|old|earlier|past|other|alt(ernat(iv)?e)?|maiden|married|alias|aka|preferred|vorige?"
    r"|oude?|fruhere?r?|alter?|ancien(ne)?|precedente?|anterior|tidligere|tidigare|entinen|poprzedni[ea]?"
)
_FURTHER_ROLES = {
    "last name": r"(maiden|birth|married)(last|sur|family)?name|(last|sur|family)?nameatbirth|nee|meisjesnaam"
    r"|geboortenaam|(geburts|madchen)name|nom(de)?(jeunefille|naissance)|nom(d?usage|marital)|apellidodesoltera"
    r"|segundoapellido|apellido2|(second(sur|last)name)|(sur|last)name[2-9]|cognomedanubile|pi[gk]enavn|flicknamn"
    r"|tyttonimi|nazwisko(rodowe|panienskie)",
    "first name": r"nickname|roepnaam|rufname",
    "whole name": r"alias|aka|(also)?knownas",
    "postcode": r"(post|postal|zip)code[2-9]",
    "phone": r"(tele)?phone[2-9]",
    "email": r"e?mail[2-9]",
}
_LIST_WORDS = {"all", "list", "history", "current"}
_OWN_PREFIXES = ("per", "pers", "person", "pat", "patient", "client", "resident")
CAN_BE_SEVERAL = {"whole name", "first name", "last name", "postcode", "house number", "street", "address"}
CAN_BE_SEVERAL |= {"town", "phone", "email"}
_CODES = r"(?=\w*\d)\w{4,}(, ?(?=\w*\d)\w{4,})+"
_LEAST_DELIMITED = 0.01
_LEAST_ROUNDED = 0.01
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


def plain(text: str) -> str:
    """Without case, accents, punctuation or leading zeros."""
    return re.sub(r"[^a-z0-9]", "", anyascii(text).lower()).lstrip("0") or "0"


def _role_among(roles: dict[str, str], names: list[str]) -> str | None:
    return next((role for name in names for role, words in roles.items() if re.fullmatch(words, name)), None)


@dataclass(eq=False)
class Column:
    register: int
    name: str
    cells: pd.Series

    def __post_init__(self) -> None:
        types = set(map(type, self.cells))
        self.is_array, self.is_nested = tuple in types, dict in types
        if self.is_array or self.is_nested:
            self.cells = self.cells.map(lambda cell: cell if isinstance(cell, str) else "\0".join(cell))
        self.role, self.is_further = self._named_role()
        """What it holds, and whether that is a further value, such as a former surname."""
        self.separator = None if self.is_array or self.named_as_id else self._separator()
        if self.role == "birth date" and self.share(r"\d\d?") > 0.9:
            self.role = "birth day"
        elif self.role == "birth date" and self.share(r"(18|19|20)\d\d") > 0.98:
            self.role = "birth year"
        elif self.words == ["person"] and not self.is_wordy:
            self.role = "person id"

    @cached_property
    def words(self) -> list[str]:
        return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", anyascii(self.name)).lower())

    @cached_property
    def stem(self) -> str:
        """The name without what marks a further value or a list."""
        return "".join(word for word in self.words if not (_FURTHER.fullmatch(word) or word in _LIST_WORDS))

    def _named_role(self) -> tuple[str | None, bool]:
        """Registers often put a prefix of their own before a name, as in PAT_SURNAME."""
        own = len(self.words) > 1 and self.words[0] in _OWN_PREFIXES
        prefixed = own and (len(self.words) > 2 or len(self.words[1]) > 5 or self.words[1] == "name")
        names = ["".join(self.words), "".join(self.words[prefixed:])]
        if role := _role_among(_FURTHER_ROLES, names):
            return role, True
        is_further = bool(self.stem) and any(map(_FURTHER.fullmatch, self.words))
        if role := _role_among(_ROLES, names):
            return role, is_further
        stem = self.stem.removeprefix(self.words[0]) if prefixed else self.stem
        role = _role_among(_ROLES, [stem, *(stem.removesuffix(end) for end in ("s", "es", "en", "n"))])
        return role if role in CAN_BE_SEVERAL else None, is_further

    def _separator(self) -> str | None:
        texts = self.cells[self.cells != ""][:_PATTERN_ROWS]
        for mark in ";|" if len(texts) else "":
            if texts.str.contains(mark, regex=False).mean() > _LEAST_DELIMITED:
                return mark
        # Names and addresses have commas of their own.
        several = r".+,.+" if self.role in ("postcode", "phone", "email") else _CODES
        if len(texts) and texts.str.fullmatch(rf"\[[^{{]*\]|{several}").mean() > _LEAST_DELIMITED:
            return ","
        return None

    @property
    def is_rounded(self) -> bool:
        """Whether a spreadsheet has made the likes of 3.20101E+15 of long numbers."""
        return self.share(r"\d([.,]\d+)?[Ee]\+\d\d") > _LEAST_ROUNDED

    @property
    def is_listed(self) -> bool:
        return self.is_array or self.separator is not None

    @property
    def obstacle(self) -> str:
        """Why no field can be read from it, if so."""
        if self.name.startswith(UNNAMED):
            return "has no name"
        if self.is_nested or self.share(r'(?s)\[?\{\s*["\'].*') > 0.5:
            return "holds nested values"
        if self.is_array and (self.is_date or self.role == "age"):
            return "a date or a number cannot have several values"
        return ""

    @cached_property
    def items(self) -> pd.Series:
        """Every value, under its row's label."""
        items = self.cells
        if self.is_listed:
            items = items.str.split(self.separator or "\0", regex=False).explode().str.strip("[]'\" ")
        return items[items != ""]

    @cached_property
    def filled(self) -> pd.Series:
        """The first value of each row that has any."""
        return self.items[~self.items.index.duplicated()]

    @cached_property
    def values(self) -> pd.Series:
        return self.filled.map({cell: plain(cell) for cell in self.filled.unique()}).astype(object)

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
        if self.role or self.is_date or (self.is_listed and not self.named_as_id):
            return self.role == "person id"
        if len(self.counts) < 0.97 * len(self.filled):
            return False
        return self.named_as_id or (self.share(r"(?=.*\d)(?!-?\d+[.,]\d+$)\S+") > 0.9)

    @property
    def is_key(self) -> bool:
        return not self.is_listed and len(self.filled) == len(self.cells) and self.cells.is_unique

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
