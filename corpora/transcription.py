"""transcription.txt: on each line an item's name, a tab, and what is said."""

import re
import unicodedata

from corpora.errors import InputError

_LINE = re.compile(r'"?([^\s;,:|"]+)"?[\s;,:|]*(.*)')
_ENDINGS = re.compile(r"(_sync)?(\.(wav|flac|ema|htk|csv|mat|txt|lab|textgrid|phones\.tsv))?$")


def item_key(name: str) -> str:
    """What an item's files and its line of text have in common."""
    return _ENDINGS.sub("", unicodedata.normalize("NFC", name).casefold().strip())


def parse_transcription(text: str, source: str) -> dict[str, str]:
    """The texts by `item_key`. Without a tab, the name ends at the first space or separator."""
    texts: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if "\t" in line:
            name, said = line.split("\t", 1)
        elif match := _LINE.fullmatch(line):
            name, said = match.groups()
        else:
            continue
        key = item_key(name.strip('" ').replace("\\", "/").rsplit("/", 1)[-1])
        said = " ".join(said.split()).strip('"')
        if said and not key.startswith("#") and texts.setdefault(key, said) != said:
            raise InputError(f"{source}, line {number}: a second text for {name}. Keep one.")
    return texts
