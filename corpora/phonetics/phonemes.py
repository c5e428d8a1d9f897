"""The French and English phonemes, and the ways in which people spell them."""

import difflib
import functools
import unicodedata
from collections.abc import Collection, Iterable

from corpora.errors import InputError

ORAL_VOWELS = ("a", "i", "u", "y", "e", "ɛ", "ə", "o")
# Roussel 2021, 7.2.2: the French phonemes that can be held with still articulators.
THESIS_PHONEMES = (*ORAL_VOWELS, "ɑ̃", "ɔ̃", "ɛ̃", "m", "n", "v", "z", "ʒ", "l", "ʁ", "f", "s", "ʃ")


def _table(pairs: str) -> dict[str, str]:
    return {key: value for key, _, value in (pair.partition("=") for pair in pairs.split())}


# Each language's inventory, with a word that holds the phoneme.
_EXAMPLES = {
    "fr": _table(
        "a=chat i=lit u=loup y=rue e=été ɛ=mère ə=le o=eau ɑ̃=vent ɔ̃=pont ɛ̃=vin m=mot n=nid v=vie "
        "z=zoo ʒ=joue l=lit ʁ=rat f=feu s=sac ʃ=chat ɔ=port ø=feu œ=peur œ̃=brun j=yeux w=oui "
        "ɥ=huit p=pas t=tas k=cou b=bas d=dos g=gare ɲ=agneau ŋ=parking"
    ),
    "en": _table(
        "ɑ=spa æ=cat ʌ=cup ə=about ɔ=law ɛ=bed ɝ=bird ɪ=sit i=see ʊ=book u=moon eɪ=day aɪ=my "
        "ɔɪ=boy oʊ=go aʊ=now p=pen b=bee t=tea d=do k=key g=go tʃ=chin dʒ=jam f=fee v=van θ=thin "
        "ð=this s=sun z=zoo ʃ=she ʒ=measure h=hat m=me n=no ŋ=sing l=low ɹ=red w=we j=yes"
    ),
}
_VOWEL_LETTERS = "aeiouyɑæɐɒɔəɛɜɝɚɪʊʌøœ"
_VOICELESS = frozenset({"p", "t", "k", "f", "s", "ʃ", "θ", "h", "tʃ"})
_SILENCES = frozenset(
    {"", "#", "+", "_", "*", "...", "sil", "sp", "pau", "pause", "silence", "rest", "h#", "epi"}
    | {"<p:>", "breath", "noise", "spn", "eps", "ssil", "silb", "sile", "n/a"}
)

# Look-alike letters, and sounds that the language does not tell apart.
_LOOKALIKES = str.maketrans({"ε": "ɛ", "ǝ": "ə", "ә": "ə", "α": "ɑ", "ɡ": "g", "∫": "ʃ", "ӡ": "ʒ"})
# Stress, length, ties and syllabicity; then aspiration, secondary places, release and voice.
_MARKS = str.maketrans("", "", "ˈˌːˑ:\u0361\u035c\u0329\u032fʰʱʲʷˠˤ\u032a\u031a\u0325\u030a\u032c")
_VARIANTS = {
    "fr": _table(
        "ɑ=a a\u0303=ɑ̃ o\u0303=ɔ̃ e\u0303=ɛ̃ æ\u0303=ɛ̃ r=ʁ ʀ=ʁ χ=ʁ e\u0301=e e\u0300=ɛ c=k ɟ=g ʎ=l"
    ),
    "en": _table(
        "a=ɑ ɒ=ɑ ɐ=ə ɜ=ɝ ɚ=ɝ ᵻ=ɪ ɨ=ɪ e=eɪ o=oʊ əʊ=oʊ r=ɹ ɫ=l ɾ=t ʔ=t ʧ=tʃ ʤ=dʒ "
        # The Montreal Forced Aligner's diphthongs and allophones.
        "aj=aɪ aw=aʊ ej=eɪ ow=oʊ əw=oʊ ɔj=ɔɪ ʉ=u c=k ɟ=g ʎ=l ɲ=n ɱ=m c\u0327=h ʈ=t ɖ=d ʋ=v "
        "ɾ\u0303=n"
    ),
}
_SAMPA = _table(
    r"A=ɑ E=ɛ O=ɔ @=ə 2=ø 9=œ a~=ɑ̃ A~=ɑ̃ o~=ɔ̃ O~=ɔ̃ e~=ɛ̃ E~=ɛ̃ 9~=œ̃ S=ʃ Z=ʒ R=ʁ J=ɲ N=ŋ H=ɥ "
    r"A/=a E/=e O/=o &/=ø U~/=ɛ̃ {=æ V=ʌ I=ɪ U=ʊ Q=ɒ 3=ɝ 3`=ɝ @`=ɝ T=θ D=ð tS=tʃ dZ=dʒ t_S=tʃ "
    r"d_Z=dʒ eI=eɪ aI=aɪ OI=ɔɪ @U=oʊ oU=oʊ aU=aʊ r\=ɹ"
)
_ARPABET = _table(
    "AA=ɑ AE=æ AH=ʌ AH0=ə AX=ə AO=ɔ AW=aʊ AY=aɪ EH=ɛ ER=ɝ AXR=ɝ EY=eɪ IH=ɪ IX=ɪ IY=i OW=oʊ OY=ɔɪ "
    "UH=ʊ UW=u UX=u B=b CH=tʃ D=d DH=ð DX=t F=f G=g HH=h JH=dʒ K=k L=l EL=l M=m EM=m N=n EN=n "
    "NG=ŋ P=p R=ɹ S=s SH=ʃ T=t TH=θ V=v W=w Y=j Z=z ZH=ʒ"
)
# MOCHA-TIMIT's alphabet, where it differs from the letters' sounds in IPA. It is British, so its
# centring diphthongs get their first vowels.
_MOCHA = _table(
    "a=æ aa=ɑ e=ɛ i=ɪ ii=i iy=i o=ɑ oo=ɔ u=ʊ uu=u uh=ʌ @=ə @@=ɝ ai=aɪ ei=eɪ oi=ɔɪ ou=oʊ ow=aʊ "
    "au=aʊ eir=ɛ e@=ɛ i@=ɪ u@=ʊ ch=tʃ jh=dʒ dh=ð th=θ sh=ʃ zh=ʒ ng=ŋ y=j"
)
# "S" is /ʃ/ in SAMPA and /s/ in ARPAbet. Alone, it is read as the language's usual alphabet has it.
_ALPHABETS = {"fr": ("ipa", "sampa", "arpabet"), "en": ("ipa", "arpabet", "sampa")}
_ONLY_TOGETHER = {"fr": (), "en": ("mocha",)}  # a lone label is never read in these


def inventory(language: str = "fr") -> tuple[str, ...]:
    """Every phoneme of "fr" or "en", in its canonical IPA spelling."""
    if language not in _EXAMPLES:
        raise InputError(f"The language must be fr or en, not {language!r}.")
    return tuple(_EXAMPLES[language])


def normalise_phoneme(label: str, *, language: str = "fr") -> str:
    """The canonical IPA spelling of a phoneme.

    Parameters
    ----------
    label : str
        The phoneme in IPA, SAMPA or ARPAbet, with or without slashes, stress and length.
    language : {"fr", "en"}
        It decides which phonemes there are, and whether a lone "S" is SAMPA or ARPAbet.

    Returns
    -------
    str
        The spelling that voices use.

    Raises
    ------
    InputError
        If the language has no such phoneme. The message suggests one.

    Examples
    --------
    >>> [normalise_phoneme(label) for label in ("E", "/ε/", "EH1")]
    ['ɛ', 'ɛ', 'ɛ']
    >>> normalise_phoneme("aj", language="en")
    'aɪ'
    """
    known = inventory(language)
    if phoneme := _read(label, _ALPHABETS[language], language):
        return phoneme
    bare = _unwrap(label).lower()
    by_word = [phoneme for phoneme, word in _EXAMPLES[language].items() if word == bare]
    guesses = [_read(bare, ("ipa",), language), _table("ou=u an=ɑ̃ on=ɔ̃ in=ɛ̃ eu=ø ch=ʃ").get(bare)]
    guesses += by_word + difflib.get_close_matches(bare, known, n=1, cutoff=0.5)
    guess = next((guess for guess in guesses if guess in known), None)
    hint = f" Did you mean {guess} as in '{example_word(guess, language)}'?" if guess else ""
    raise InputError(
        f"{label!r} is not a phoneme of the language {language!r}.{hint} "
        f"Use one of these, in IPA, SAMPA or ARPAbet: {' '.join(known)}"
    )


def normalise_labels(
    labels: Iterable[str], language: str, nearby: Collection[str] = ()
) -> dict[str, str]:
    """Canonical spellings for labels that share one alphabet; unknown ones are left out.

    Seeing the labels together settles what one alone cannot: whether "S" is /s/ or /ʃ/, and
    "uh" /ʊ/ or /ʌ/. Where they fit several alphabets, the labels `nearby` settle it.
    """
    inventory(language)
    distinct = {label for label in labels if not is_silence(label)}
    usual = _ALPHABETS[language]

    def fit(alphabet: str) -> list[int]:
        return [sum(bool(_read(x, (alphabet,), language)) for x in xs) for xs in (distinct, nearby)]

    best = max(usual + _ONLY_TOGETHER[language], key=fit)
    readings = {label: _read(label, (best, *usual), language) for label in distinct}
    return {label: phoneme for label, phoneme in readings.items() if phoneme}


def is_silence(label: str) -> bool:
    """Whether the label marks a pause or a noise: "", "sil", "sp", "#", "<p:>" and the like."""
    text = label.strip().lower()
    return text in _SILENCES or text.strip("<>{}[]()") in _SILENCES - {""}


def is_vowel(phoneme: str) -> bool:
    return phoneme[:1] in _VOWEL_LETTERS and not is_silence(phoneme)


def is_voiceless(phoneme: str) -> bool:
    return phoneme in _VOICELESS


def example_word(phoneme: str, language: str = "fr") -> str:
    """A common word with the phoneme in it, or "" if the language has no such phoneme."""
    inventory(language)
    return _EXAMPLES[language].get(_read(phoneme, _ALPHABETS[language], language) or "", "")


def _unwrap(label: str) -> str:
    label = label.strip()
    return label[1:-1].strip() if len(label) > 2 and label[0] + label[-1] in ("//", "[]") else label


@functools.lru_cache(maxsize=4096)
def _read(label: str, alphabets: tuple[str, ...], language: str) -> str | None:
    """The phoneme in the first alphabet that has the label."""
    text = unicodedata.normalize("NFD", _unwrap(label)).translate(_LOOKALIKES).translate(_MARKS)
    for alphabet in alphabets:
        if alphabet == "ipa":
            sound = text.replace("~", "\u0303")
        elif alphabet == "arpabet":
            sound = _ARPABET.get(text.upper()) or _ARPABET.get(text.upper().rstrip("012"), "")
            if language == "fr" and text in ("Y", "EN", "en"):  # French letters, not ARPAbet
                continue
        elif alphabet == "mocha":
            sound = _MOCHA.get(text, text if text.isascii() and len(text) == 1 else "")
        elif language == "en" and text == "e":
            sound = "ɛ"
        else:
            sound = _SAMPA.get(text, text if text.isascii() else "")
        sound = _VARIANTS[language].get(sound, sound)
        if sound in _EXAMPLES[language]:
            return sound
    return None
