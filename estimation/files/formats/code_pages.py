"""Which code page a file that is not UTF-8 is likely to be in.

A table has only a few words to judge by, too few for the libraries that know running text. So each word is
read in each code page, and scored by how usual its letters are in a language that uses that page.
"""

import itertools
import math
import re
import unicodedata

_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\x7e\x80-\xff]{0,60}")
_SAMPLE, _MOST_WORDS = 2**16, 60
WESTERN = "cp1252"
# For each page, the letters beyond ASCII of each of its languages.
_ACCENTED = {
    WESTERN: [
        "àâçéèêëîïôùûœ",
        "äöüß",
        "áéíóúñüºª",
        "áàâãçéêíóôõúºª",
        "àèéìòù",
        "æøåé",
        "åäöé",
        "áðéíóúýþæö",
        "äöüõšž",
    ],
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"],
    "iso8859-2": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "čćđšž"],
    "cp1254": ["çğıİöşü"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
}
_RUSSIAN = "оаеинтрсвлкмдпуяыгзбьчйіхжшюцщэфёїєъ"
# Alphabets, from the commonest letter down.
_ALPHABETS = {
    "cp1251": _RUSSIAN,
    "koi8-r": _RUSSIAN,
    "cp866": _RUSSIAN,
    "cp1253": "αοτιενρσκηπςυμλάίέόδγήωχθύφβώξζψϊ",
    "cp1255": "יוהלארתבמנשעםדקחפסכגטצןזךףץ",
    "cp1256": "اليمونرتبةدعسهفقكحأجطصشىخإزضثذغئءظ",
}
# For each page of two-byte letters, the first bytes of its common ones and their log probability.
_WIDE = {
    "cp932": {range(0x82, 0x84): -5.0, range(0x88, 0x99): -7.6},
    "euc-jp": {range(0xA4, 0xA6): -5.0, range(0xB0, 0xD0): -8.2},
    "euc-kr": {range(0xB0, 0xC9): -6.9},
    "gbk": {range(0xB0, 0xD8): -7.5},
    "big5": {range(0xA4, 0xC7): -8.0},
}
_SIGNS, _UNLIKELY = "°µ±²³×–—’‘“”€£№·\xa0ー", -12.0
# Letters that are Icelandic alone, or that stand only at a word's end or before certain others.
_ODD_IN_THE_WEST = re.compile(
    r"[ðýþ]|[àìòùº](?=[a-z])|(?<![aeiouü])[ëï]|è(?=[aiouáí])|õ(?!e)|ã(?![oes]|$)|[aeiouy][øæ]|[øæ][aeiíá]|û(?![tlr])",
    re.IGNORECASE,
)
# How much better than Western another reading must be.
_MARGIN = 1.5


def _letter(letter: str, page: str, language: str) -> float:
    if letter in _SIGNS:
        return -4.0
    if page in _WIDE:
        code = letter.encode(page, errors="replace")
        usual = (score for firsts, score in _WIDE[page].items() if len(code) == 2 and code[0] in firsts)
        return next(usual, _UNLIKELY * len(code) * 0.7)
    if (rank := max(language.find(letter), language.find(letter.lower()))) < 0:
        return -5.0 if page == WESTERN and letter.isalpha() else _UNLIKELY
    return -4.0 if page in _ACCENTED else math.log(0.105) - rank / 10


def _score(word: str, page: str, language: str) -> float:
    score = sum(_letter(letter, page, language) for letter in word if not letter.isascii())
    score -= 2.5 * len(_ODD_IN_THE_WEST.findall(word)) * (page == WESTERN)
    for one, other in itertools.pairwise(word):
        if one.isascii() and other.isascii():
            continue
        if one.isalpha() and other.isalpha():
            mixed = one.isascii() != other.isascii()
            score -= 1.5 * (not mixed) if page in _ACCENTED else 5 * mixed
            score -= 5 * (one.islower() and other.isupper()) + 0.5 * (one.isupper() and other.isupper())
        elif (
            any(unicodedata.category(each) in ("Sc", "No", "Sm") for each in (one, other)) and other.isalpha()
        ):
            score -= 3
    return score


def likely(content: bytes, start: int) -> list[tuple[str, str]]:
    """The pages that fit better than Western's, best first, each with how it reads one word.

    `start` is the first byte that is not UTF-8.
    """
    sample = content[max(start - 20, 0) : start + _SAMPLE]
    words = list(dict.fromkeys(_WORD.findall(sample)))[:_MOST_WORDS]
    languages = (
        _ACCENTED | {page: [letters] for page, letters in _ALPHABETS.items()} | {page: [""] for page in _WIDE}
    )
    scores, readings = {}, {}
    for page, own in languages.items():
        readings[page] = [word.decode(page, errors="replace") for word in words]
        scores[page] = max(sum(_score(word, page, each) for word in readings[page]) for each in own)
    ranked = sorted(scores, key=lambda page: -scores[page])
    found: dict[str, str] = {}
    for page in ranked[:3]:
        if scores[page] > max(scores[WESTERN] + _MARGIN, scores[ranked[0]] - 6):
            differing = [
                own for own, western in zip(readings[page], readings[WESTERN], strict=True) if own != western
            ]
            found.setdefault(max(differing, key=len, default=""), page)
    return [(page, word) for word, page in found.items() if word]
