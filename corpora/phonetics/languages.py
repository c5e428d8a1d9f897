"""A quick guess at which of our two languages some texts are in."""

import re
from collections.abc import Iterable

_ENGLISH_WORDS = re.compile("the|of|and|is|was|to|with|that|you|it|yes|please|my|am")


def guess_language(texts: Iterable[str]) -> str:
    """English if the texts have its commonest words, and otherwise French."""
    words = [word for text in texts for word in re.findall(r"[\w']+", text.lower())]
    english = sum(bool(_ENGLISH_WORDS.fullmatch(word)) for word in words)
    return "en" if english > 0.04 * len(words) else "fr"
