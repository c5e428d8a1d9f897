"""Each phoneme as a reader of French or English would spell it, with a word that holds it."""

import re
from typing import NamedTuple

from calibration.given_sounds import given_sounds
from corpora.phonetics.phonemes import is_vowel

# By the reader's language. Brackets mark the sound in its word. A phoneme that the language lacks
# gets the nearest spelling, a word of the other language, and a hint on how to make it.
_SPELLINGS = {
    "fr": {
        "a": ("a", "ch[a]t"),
        "i": ("i", "l[i]t"),
        "u": ("ou", "l[ou]p"),
        "y": ("u", "r[u]e"),
        "e": ("é", "bl[é]"),
        "ɛ": ("è", "m[è]re"),
        "ə": ("e", "l[e]"),
        "o": ("ô", "t[ô]t"),
        "ɔ": ("o", "p[o]rte"),
        "ø": ("eu", "f[eu]"),
        "œ": ("œu", "c[œu]r"),
        "ɑ̃": ("an", "bl[an]c"),
        "ɔ̃": ("on", "p[on]t"),
        "ɛ̃": ("in", "v[in]"),
        "œ̃": ("un", "br[un]"),
        "j": ("y", "[y]eux"),
        "w": ("w", "ki[w]i"),
        "ɥ": ("u(i)", "h[u]it"),
        "p": ("p", "[p]as"),
        "t": ("t", "[t]as"),
        "k": ("k", "[k]ilo"),
        "b": ("b", "[b]as"),
        "d": ("d", "[d]os"),
        "g": ("gu", "ba[gu]e"),
        "f": ("f", "[f]ée"),
        "s": ("s", "[s]ac"),
        "ʃ": ("ch", "[ch]ien"),
        "v": ("v", "[v]ie"),
        "z": ("z", "[z]éro"),
        "ʒ": ("j", "[j]oue"),
        "m": ("m", "[m]ot"),
        "n": ("n", "[n]id"),
        "ɲ": ("gn", "li[gn]e"),
        "ŋ": ("ng", "parki[ng]"),
        "l": ("l", "[l]ac"),
        "ʁ": ("r", "[r]at"),
        "ɑ": ("â", "f[a]ther", "en anglais : comme « pâte »"),
        "æ": ("a", "c[a]t", "en anglais : entre a et è"),
        "ʌ": ("eu", "c[u]p", "en anglais : entre eu et a"),
        "ɝ": ("eur", "b[ir]d", "en anglais : langue relevée"),
        "ɪ": ("i", "s[i]t", "en anglais : entre i et é"),
        "ʊ": ("ou", "b[oo]k", "en anglais : entre ou et ô"),
        "eɪ": ("eille", "d[ay]", "en anglais : comme « veille »"),
        "aɪ": ("aïe", "m[y]", "en anglais : comme « ail »"),
        "ɔɪ": ("oï", "b[oy]", "en anglais : o, puis i"),
        "oʊ": ("ô-ou", "g[o]", "en anglais : ô, puis ou"),
        "aʊ": ("a-ou", "n[ow]", "en anglais : comme « miaou »"),
        "tʃ": ("tch", "[ch]in", "en anglais : comme « match »"),
        "dʒ": ("dj", "[j]am", "en anglais : comme « jazz »"),
        "θ": ("th", "[th]in", "en anglais : s, langue aux dents"),
        "ð": ("th", "[th]is", "en anglais : z, langue aux dents"),
        "h": ("h", "[h]at", "en anglais : un souffle"),
        "ɹ": ("r", "[r]ed", "en anglais : langue relevée"),
    },
    "en": {
        "ɑ": ("ah", "f[a]ther"),
        "æ": ("a", "c[a]t"),
        "ʌ": ("uh", "c[u]p"),
        "ə": ("uh", "sof[a]"),
        "ɔ": ("aw", "l[aw]"),
        "ɛ": ("eh", "b[e]d"),
        "ɝ": ("er", "h[er]"),
        "ɪ": ("ih", "s[i]t"),
        "i": ("ee", "s[ee]"),
        "ʊ": ("oo", "b[oo]k"),
        "u": ("oo", "m[oo]n"),
        "eɪ": ("ay", "d[ay]"),
        "aɪ": ("eye", "m[y]"),
        "ɔɪ": ("oy", "b[oy]"),
        "oʊ": ("oh", "g[o]"),
        "aʊ": ("ow", "c[ow]"),
        "p": ("p", "[p]en"),
        "b": ("b", "[b]ee"),
        "t": ("t", "[t]ea"),
        "d": ("d", "[d]o"),
        "k": ("k", "[k]ey"),
        "g": ("g", "[g]et"),
        "tʃ": ("ch", "[ch]in"),
        "dʒ": ("j", "[j]am"),
        "f": ("f", "[f]ee"),
        "v": ("v", "[v]an"),
        "θ": ("th", "[th]in"),
        "ð": ("th", "[th]is"),
        "s": ("s", "[s]un"),
        "z": ("z", "[z]oo"),
        "ʃ": ("sh", "[sh]e"),
        "ʒ": ("zh", "mea[s]ure"),
        "h": ("h", "[h]at"),
        "m": ("m", "[m]e"),
        "n": ("n", "[n]o"),
        "ŋ": ("ng", "si[ng]"),
        "l": ("l", "[l]ow"),
        "ɹ": ("r", "[r]ed"),
        "w": ("w", "[w]e"),
        "j": ("y", "[y]es"),
        "a": ("ah", "p[a]pa", "French: as in “spa”"),
        "y": ("ü", "r[u]e", "French: ee, lips rounded"),
        "e": ("ay", "caf[é]", "French: held steady"),
        "o": ("oh", "b[eau]", "French: held steady"),
        "ø": ("ö", "bl[eu]", "French: ay, lips rounded"),
        "œ": ("ur", "fl[eu]r", "French: eh, lips rounded"),
        "ɑ̃": ("ahn", "bl[an]c", "French: ah, through the nose"),
        "ɔ̃": ("ohn", "b[on]", "French: oh, through the nose"),
        "ɛ̃": ("an", "v[in]", "French: eh, through the nose"),
        "œ̃": ("un", "br[un]", "French: uh, through the nose"),
        "ɥ": ("ü(ee)", "h[u]it", "French: y, lips rounded"),
        "ɲ": ("ny", "li[gn]e", "French: as in “canyon”"),
        "ʁ": ("r", "[r]ouge", "French: in the throat"),
    },
}
# Where a card's letters would mislead without the word under them.
_IN_A_SYLLABLE = {"fr": {"ɥ": "u"}, "en": {"ð": "dh", "aɪ": "igh"}}


class Spelling(NamedTuple):
    """`word` is the letters before the sound, those of the sound, and those after it."""

    letters: str
    word: tuple[str, str, str]
    hint: str = ""


def spelling_of(phoneme: str, language: str) -> Spelling:
    """For a reader of "fr" or "en". A phoneme of neither language keeps its symbol."""
    letters, marked, *hint = _SPELLINGS[language].get(phoneme, (phoneme, "[]"))
    before, _, rest = marked.partition("[")
    sound, _, after = rest.partition("]")
    return Spelling(letters, (before, sound, after), *hint)


def readable(text: str, language: str) -> str:
    """A syllable in brackets as a reader would spell it, such as "assa". Other texts stay."""
    if not (sounds := given_sounds(text)):
        return text
    own = _IN_A_SYLLABLE[language]
    letters = [own.get(sound) or spelling_of(sound, language).letters for sound in sounds]
    is_between_vowels = len(sounds) == 3 and is_vowel(sounds[0]) and is_vowel(sounds[2])
    if language == "en":
        return letters[0] + "-" * is_between_vowels + "".join(letters[1:])
    if is_between_vowels and sounds[1] == "s":
        letters[1] = "ss"
    return re.sub("gu(?=[aoôu])", "g", "".join(letters))
