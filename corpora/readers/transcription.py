"""transcription.txt: on each line an item's name, a tab, and what is said."""

import re
import unicodedata
from collections import defaultdict

from corpora.text_files import decode_text

_LINE = re.compile(r'"?([^\s;,:|"]+)"?[\s;,:|]*(.*)')
_ENDINGS = re.compile(
    r"(_sync)?(\.(wav|flac|mp3|ogg|ema|htk|csv|mat|txt|lab|textgrid|phones\.tsv))?$"
)


def item_key(name: str) -> str:
    """What an item's files and its line of text have in common."""
    return _ENDINGS.sub("", unicodedata.normalize("NFC", name).casefold().strip())


def parse_transcription(data: bytes, source: str) -> dict[str, set[str]]:
    """The texts given for each `item_key`; more than one is a mistake in the file.

    Without a tab, the name ends at the first space or separator.
    """
    texts = defaultdict(set)
    for line in map(str.strip, _decode(data, source).splitlines()):
        if "\t" in line:
            name, said = re.split(r"\t+", line)[:2]
        elif re.match(r"[^\s|]+ *\|[^|]+\|[^|]", line):
            # LJ Speech's layout, whose second text has its numbers spelled out.
            name, _, said = line.split("|")[:3]
        elif match := _LINE.fullmatch(line):
            name, said = match.groups()
        else:
            continue
        if said := " ".join(said.split()).strip('"'):
            texts[item_key(name.strip('" ').replace("\\", "/").rsplit("/", 1)[-1])].add(said)
    return dict(texts)


def _decode(data: bytes, source: str) -> str:
    """BY2014 was zipped on a Mac, so its French may be in Mac Roman."""
    as_mac = data.decode("mac_roman")
    accented = [letter for letter in as_mac if not letter.isascii()]
    # In UTF-8 or a Windows code page, at most half of these bytes would come out as French.
    if sum(letter in "àçéèê" for letter in accented) > 0.6 * len(accented) > 1:
        return as_mac
    return decode_text(data, source)
