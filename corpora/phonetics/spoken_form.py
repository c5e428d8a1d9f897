"""Typed text as a person would say it, where espeak-ng would not: signs, fractions, capitals."""

import functools
import re
import unicodedata
from collections.abc import Callable

from unicode_rbnf import FormatPurpose, RbnfEngine

SILENT_DOT = "\N{ONE DOT LEADER}"  # stands for a full stop that is no pause, as in "a.m."

_Rules = list[tuple[str, str | Callable[[re.Match[str]], str]]]

_LOOKALIKES = str.maketrans(
    dict.fromkeys("’‘ʼʹ′`´", "'") | dict.fromkeys("‐‑−", "-") | {"…": ".", "º": "°"}
)
_MONTHS = {
    "en": "January February March April May June July August September October November December",
    "fr": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
}
_CURRENCIES = {
    "en": {"$": "dollar", "£": "pound", "€": "euro"},
    "fr": {"$": "dollar", "£": "livre", "€": "euro"},
}
_ENGLISH_UNITS = {
    "kg": "kilogram", "mg": "milligram", "g": "gram", "km": "kilometer", "cm": "centimeter",
    "mm": "millimeter", "ml": "milliliter", "lb": "pound", "lbs": "pound", "oz": "ounce",
    "ft": "foot", "min": "minute", "hr": "hour", "hrs": "hour",
}  # fmt: skip
_ENGLISH_ABBREVIATIONS = {
    "vs": "versus", "jr": "Junior", "sr": "Senior", "mt": "Mount", "ave": "Avenue", "rd": "Road",
    "approx": "approximately", "appt": "appointment", "dept": "department", "i.e": "that is",
    "e.g": "for example", "ph.d": "PhD",
}  # fmt: skip
_DENOMINATORS = {"en": {2: "half", 4: "quarter"}, "fr": {2: "demi", 3: "tiers", 4: "quart"}}
_POWERS = {"en": {"²": " squared", "³": " cubed"}, "fr": {"²": " carré", "³": " cube"}}
_ROMAN = {"I": 1, "V": 5, "X": 10}
_AMOUNT = r"(\d+(?:[, ]\d{3})*)(?:[.,](\d\d?))?(?![.,]?\d)"
_FRACTION = r"(?<![\d/.,])(\d+ )?([1-9])/([2-9]|10|100)(?![\d/]|[.,]\d)"
_DATE = r"\b(\d\d?)[/.](\d\d?)[/.](\d{4})\b"
_TITLE = r"\b(mrs?|ms|dr|st|prof|mme)(?=\.)|(?<![\w.])m\. \w"
_STOP_INSIDE = r"(?:\.(?=,| +[^\W\dA-ZÀ-Þ]| +\d))?"  # an abbreviation's, if the sentence goes on


def spoken_form(text: str, language: str) -> str:
    """The text with what espeak-ng misreads spelled out. Only English and French have rules."""
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text.translate(_LOOKALIKES))
    text = re.sub("[²³]", lambda power: _POWERS.get(language, {}).get(power[0], power[0]), text)
    kept = (letter for letter in text if not is_picture(letter) and not _is_invisible(letter))
    text = "".join(x if x == SILENT_DOT else unicodedata.normalize("NFKC", x) for x in kept)
    text = _without_capitals(text.replace("\N{FRACTION SLASH}", "/"))
    for pattern, said in _rules(language):
        text = re.sub(pattern, said, text)
    return text


def is_picture(letter: str) -> bool:
    """An emoji, an arrow or the like, which nobody reads aloud."""
    is_symbol = unicodedata.category(letter) in ("So", "Sk") and letter not in "°℃℉№`´"
    return is_symbol or "←" <= letter <= "⇿"


def ambiguous_dates(text: str) -> list[str]:
    """Those whose day and month an English reader could take either way."""
    found = re.finditer(_DATE, text)
    return [date[0] for date in found if max(int(date[1]), int(date[2])) <= 12]


def number_words(number: int, language: str) -> list[str]:
    """The ways to say a number, the usual one first. Empty for a language that we cannot spell."""
    try:
        cardinal = _speller(language).format_number(number)
        year = _speller(language).format_number(number, FormatPurpose.YEAR)
    except (ValueError, OverflowError):
        return []
    return [cardinal.text, *cardinal.text_by_ruleset.values(), year.text]


@functools.cache
def _speller(language: str) -> RbnfEngine:
    return RbnfEngine.for_language(language)


def _is_invisible(letter: str) -> bool:
    """Soft hyphens, joiners, and what chooses an emoji's style."""
    return unicodedata.category(letter) == "Cf" or letter in "\ufe0e\ufe0f\u20e3"


def _without_capitals(text: str) -> str:
    """espeak-ng spells "IT" and "US" out. That is right only for one word among small letters."""
    if text.isupper() and re.search(r"[^\W\d]{2}", text):
        # Titles keep a capital, by which their full stop is known to be no pause.
        return re.sub(_TITLE, lambda title: title[0].title(), text.lower())
    word = r"[A-ZÀ-Þ][A-ZÀ-Þ']*\b"
    in_a_row = rf"\b{word}(?:,? {word})+"
    return re.sub(in_a_row, lambda x: x[0].lower() if _is_shouted(x[0]) else x[0], text)


def _is_shouted(words: str) -> bool:
    return sum(len(word.strip(",")) > 1 for word in words.split()) > 1


def _ordinal(number: int, language: str) -> str:
    said = _speller(language).format_number(number, FormatPurpose.ORDINAL)
    return said.text_by_ruleset.get("spellout-ordinal-masculine", said.text)


def _french_ordinal(found: re.Match[str]) -> str:
    if found[1].isdigit():
        number = int(found[1])
    else:
        values = [_ROMAN[letter] for letter in found[1]]
        number = sum(-x if x < y else x for x, y in zip(values, [*values[1:], 0], strict=True))
    return "première" if number == 1 and found[2].endswith("e") else _ordinal(number, "fr")


def _fraction(language: str, found: re.Match[str]) -> str:
    whole, above, below = found[1], int(found[2]), int(found[3])
    if above >= below:
        return found[0]
    part = _DENOMINATORS[language].get(below) or _ordinal(below, language)
    part += "s" if above > 1 and not part.endswith("s") else ""
    if language == "fr":
        said = part if whole and below == 2 else f"{above} {part}"
        return f"{whole}et {said}" if whole else said
    if whole:
        return f"{whole}and {'a' if above == 1 else above} {part}"
    is_half_of = below == 2 and re.match(r" (an?|the|of)\b", found.string[found.end() :])
    return part if is_half_of else f"{above} {part}"


def _money(language: str, sign: str, whole: str, cents: str | None, scale: str | None) -> str:
    name = _CURRENCIES[language][sign]
    if scale:
        return f"{whole}{'.' + cents if cents else ''}{scale} {name}s"
    rest = int((cents or "0").ljust(2, "0"))
    if whole == "0" and rest > 1:
        return f"{rest} {'centimes' if language == 'fr' else 'pence' if sign == '£' else 'cents'}"
    amount = "une" if (whole, name) == ("1", "livre") else whole
    return f"{amount} {name}{'' if whole == '1' else 's'} {rest or ''}".rstrip()


def _date(language: str, written: str, year: str, month: str, day: str) -> str:
    if not (1 <= int(month) <= 12 and 1 <= int(day) <= 31):
        return written
    name = _MONTHS[language].split()[int(month) - 1]
    if language == "fr":
        return f"{'premier' if int(day) == 1 else int(day)} {name} {year}"
    return f"{name} {_ordinal(int(day), 'en')} {number_words(int(year), 'en')[-1]}"


def _slashed_date(language: str, found: re.Match[str]) -> str:
    day, month, year = found.groups()
    if language == "en" and ambiguous_dates(found[0]):
        return f"{int(day)} {int(month)} {number_words(int(year), 'en')[-1]}"
    if int(month) > 12:
        day, month = month, day
    return _date(language, found[0], year, month, day)


def _english_unit(found: re.Match[str]) -> str:
    name = _ENGLISH_UNITS[found[2]]
    return f"{found[1]} {name if found[1] == '1' else 'feet' if name == 'foot' else name + 's'}"


_OWN_RULES: dict[str, _Rules] = {
    "en": [
        (
            rf"\b((?i:{'|'.join(map(re.escape, _ENGLISH_ABBREVIATIONS))}))\b{_STOP_INSIDE}",
            lambda x: _ENGLISH_ABBREVIATIONS.get(x[1].lower(), x[0]),
        ),
        (r"(?:\b[Nn]o\. ?|#|\bNo)(?=\d)", "number "),
        (r"\bkm/h\b", "km per hour"),
        (rf"(?<![\w.,])([\d.,]*\d) ?({'|'.join(_ENGLISH_UNITS)})\b", _english_unit),
        (r"(?i)° ?C\b", " degrees Celsius"),
        (r"(?i)° ?F\b", " degrees Fahrenheit"),
        (r"(?i)\b(\d\d?):00(?= ?[ap]\.?m\b)", r"\1"),
        (r"\b(\d\d?):00\b(?! o')", r"\1 o'clock"),
        (r"\b(\d\d?):0(\d)\b", r"\1 oh \2"),
        (r"(?i)\bshh+\b", "shush"),
    ],
    "fr": [
        (r"\b(\d{1,6})(er|re|ère|e|è|ème|eme|ième)s?\b", _french_ordinal),
        (r"\b([IVX]{2,6}|[VX](?!er|re)|I(?=er|re))(er|re|e|ème)\b", _french_ordinal),
        (r"\b2nd(e?s?)\b", r"second\1"),
        (r"(?:\b[Nn]° ?|#|\bNo)(?=\d)", "numéro "),
        (r"(?i)\bp\. ?ex\.", "par exemple"),
        (r"(?i)\bc\.?-à-d\b\.?", "c'est-à-dire"),
        (r"\bkm/h\b", "km heure"),
        (r"(?i)° ?C\b", " degrés"),
        (r"\b(\d\d?):(\d\d)\b", lambda x: f"{int(x[1])} h {int(x[2]) or ''}".rstrip()),
    ],
}
_SIGNS = {
    "en": {"+": "plus", "-": "minus", "=": "equals", "*": "times", "÷": "divided by",
           "<": "is less than", ">": "is more than", "–": "to"},
    "fr": {"+": "plus", "-": "moins", "=": "égale", "*": "fois", "÷": "divisé par",
           "<": "est inférieur à", ">": "est supérieur à", "–": "à"},
}  # fmt: skip


@functools.cache
def _rules(language: str) -> _Rules:
    if language not in _OWN_RULES:
        return []
    sign = {key: f" {word} " for key, word in _SIGNS[language].items()}
    scale = r"( (?:[mb]illion|milliard|thousand)s?)?"
    return [
        (r"\b(\d{4})-(\d\d)-(\d\d)\b", lambda x: _date(language, x[0], *x.groups())),
        (_DATE, functools.partial(_slashed_date, language)),
        (rf"([$£€]) ?{_AMOUNT}{scale}", lambda x: _money(language, *x.groups())),
        (rf"(?<![\d.,]){_AMOUNT} ?([$£€])", lambda x: _money(language, x[3], x[1], x[2], None)),
        (_FRACTION, functools.partial(_fraction, language)),
        *_OWN_RULES[language],
        (r"(?<![\d-])(\d{1,3})[-–](\d{1,3})(?![\d-])", rf"\1{sign['–']}\2"),
        (r"(?<=\d)-(?=\d)", " "),
        (r"(?<![\w-])-(?=\d)|(?<=\d) - (?=\d)", sign["-"]),
        (r"(?<=\d) ?[x×*] ?(?=\d)", sign["*"]),
        (r"[+=÷]|(?<=\d) ?([<>]) ?(?=\d)", lambda x: sign[x[1] or x[0]]),
        # Initials such as "a.m." and "U.S.", and the usual abbreviations, end no sentence.
        (
            rf"\b((?:[^\W\d]\.)+[^\W\d]\b|etc\b){_STOP_INSIDE}",
            lambda x: x[1].replace(".", SILENT_DOT),
        ),
    ]
