"""What a column's name says that it holds."""

import re

from anyascii import anyascii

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
    "suffix": r"(name|generation(al)?)?(suffix|sfx)|suffixname|generation",
    "first name": r"(first|given|fore|christian|f|g)names?|first|given|voorna(am|men)|vorname|prenoms?"
    r"|nombre|nome|forna[mv]n|etunimi|imie",
    "last name": r"(last|family|sur|l|s)name|last|achternaam|geslachtsnaam|(nach|familien)name"
    r"|nom(defamille)?|(primer)?apellido[s1]?|cognome|e[ft]terna[mv]n|sukunimi|nazwisko",
    "birth day": _of_birth("dd|dy|dag|tag|jour|dia") + r"|dobd(ay)?|dayofbirth|day|dd",
    "birth month": _of_birth("month|mon|mm?|maand|monat|mois|mes") + r"|mob|month|mm",
    "birth year": _of_birth("year|yr|y+|jaar|jahr|annee|ann?o") + r"|yob",
    "birth date": _of_birth("date|dt|dat|datum|fecha|data") + r"|dob|born|birth(day)?|fodsels(datum|dato)",
    "sex": r"(sex|gender)(code|cd)?|geslacht|geschlecht|sexe|sexo|sesso|kon|kjonn|sukupuoli|plec",
    "postcode": r".*(post|postal|zip)code|zip(5|9|plus4|code4)?|pc|pcode|plz"
    r"|postleitzahl|cod(e|igo)postal|postnr",
    "house number": r"(house|hse|street|building)(number|num|no|nr)|(huis|haus)(nummer|nr)",
    "street": r"(street|str|road)(name|nam)?|straat(naam)?|strasse|rue|calle",
    "address": r"(street|home|full|whole|complete|postal|residential|woon|volledig)?"
    r"(address|addr|adres|adresse|anschrift|direccion|domicilio|indirizzo|endereco|adress|osoite)(line|complet[aeo])?1?",
    "town": r"city|town|municipality|woonplaats|gemeente|ort|wohnort|ville|commune|ciudad|comune",
    "phone": r"(tele)?phone(number|no)?|tel|mobile|telefoo?n",
    "email": r"e?mail(address)?",
    "age": r"age(in)?(years|yrs|at[a-z0-9]+|\d{4})?|leeftijd|alter|edad|eta|idade|alder|ika|wiek|vek|vozrast",
    "person id": r"ssn|bsn|nino?|nhs(no|number)|socialsecurity(number|no)|pesel|cpr|dni|nir|hetu|personnummer"
    r"|personal(id|identity|identification)?(number|no|code)|personalid"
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
DATE_PARTS = ("birth day", "birth month", "birth year")
ID_WORDS = {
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
MEASURES = re.compile(r"wages?|income|salary|amount|earnings|weight|tax|hours|score|updated|created|source")
# Matched against the name's letters. In each of these a higher value means more life, or later.
SIGNS_OF_LIFE = re.compile(
    r"(n|no|num|number|count)?(of)?(contacts|visits|signsoflife)(count)?|(signs?oflife|activity)(score|index)?"
    r"|(date(of)?)?(last|latest)(contact|visit|seen|active|activity|signoflife)(date|on|at|year)?"
)
# Names of columns that hold the truth in test data. Matched against the words joined by spaces.
TRUTH = re.compile(r"(.* )?(true|truth|gold|groundtruth)( .*)?|(is )?(resident|ghost|match|duplicate)")


def words_of(name: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", anyascii(name)).lower())


def stem_of(words: list[str]) -> str:
    """The name without what marks a further value or a list."""
    return "".join(word for word in words if not (_FURTHER.fullmatch(word) or word in _LIST_WORDS))


def named_role(words: list[str]) -> tuple[str | None, bool]:
    """The role that a name suggests, and whether it is a further value. Ignores prefixes like PAT_."""
    own = len(words) > 1 and words[0] in _OWN_PREFIXES
    prefixed = own and (len(words) > 2 or len(words[1]) > 5 or words[1] == "name")
    names = ["".join(words), "".join(words[prefixed:])]
    if role := _role_among(_FURTHER_ROLES, names):
        return role, True
    stem = stem_of(words)
    is_further = bool(stem) and any(map(_FURTHER.fullmatch, words))
    if role := _role_among(_ROLES, names):
        return role, is_further
    stem = stem.removeprefix(words[0]) if prefixed else stem
    role = _role_among(_ROLES, [stem, *(stem.removesuffix(end) for end in ("s", "es", "en", "n"))])
    return role if role in CAN_BE_SEVERAL else None, is_further


def _role_among(roles: dict[str, str], names: list[str]) -> str | None:
    return next((role for name in names for role, words in roles.items() if re.fullmatch(words, name)), None)
