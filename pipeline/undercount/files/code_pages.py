"""Guesses a one-byte code page from how its words would be spelled."""

import re

# In order of preference, where they read equally well.
_CODE_PAGES = ("cp1252", "cp1250", "cp850", "iso8859-2", "cp852", "mac-roman", "cp1257", "cp1254")
# The letters beyond ASCII of one language each. A name may come from any, but seldom from two.
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúüàèòïç", "áâãàçéêíóôõú", "àèéìíîòóùú", "åäöéüšž", "æøåéóü",
    "áðéíóúýþæö", "äöüõšž", "ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "áéíóöőúüű", "čćđšž", "ăâîşţ", "çğıöşüâîû",
    "āčēģīķļņšūž", "ąčęėįšųūž", "ëïéèöüáóç",
)  # fmt: skip
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_PUNCTUATION = re.compile("[\u2018\u2019\u201c\u201d\u2013\u2014\u00b4\u00a0\u00b0\u00ba\u00aa\u00b7]")
_MOST_WORDS = 2000
_TOLERATED = 0.1


def likeliest_code_page(data: bytes) -> str | None:
    """Windows-1252, unless another spells the words clearly better. None if no Latin code page fits."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data)]
    # Latin words have an accent here and there; in other scripts every letter is outside ASCII.
    if sum(run for run in runs if run > 3) > sum(runs) / 3:
        return None
    found = dict.fromkeys(word for word in _WORD.findall(data) if not word.isascii() and len(word) > 1)
    words = list(found)[:_MOST_WORDS]
    odd = {
        page: sum(_is_odd(word.decode(page, "replace")) for word in words)
        for page in _CODE_PAGES
        if "\ufffd" not in data.decode(page, "replace")
    }
    best = min(odd, key=odd.__getitem__)
    if "cp1252" in odd and odd["cp1252"] <= max(_TOLERATED * len(words), 2 * odd[best]):
        return "cp1252"
    return best if odd[best] <= 2 * _TOLERATED * len(words) else "cp1252" if "cp1252" in odd else None


def _is_odd(text: str) -> bool:
    for word in _PUNCTUATION.split(text):
        foreign = {letter for letter in word.replace("\u0130", "I").lower() if not letter.isascii()}
        cased = word.replace("ß", "")
        mixed_case = len(cased) > 1 and not (cased.isupper() or cased[1:].islower())
        if foreign and (mixed_case or not any(foreign <= set(alphabet) for alphabet in _ALPHABETS)):
            return True
    return False
