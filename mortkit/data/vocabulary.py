"""The words that tables are labelled with. They are kept in ``vocabulary.toml``."""

import html
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from importlib.resources import files

_WORDS = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))
_LETTERS = str.maketrans(
    {
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
        **dict.fromkeys("øØ", "o"),
        **dict.fromkeys("æÆ", "ae"),
        **{"ð": "d", "≥": ">=", "≤": "<=", "_": " "},
    }
)
# Cyrillic and Greek letters that cannot be told from Latin ones by eye.
LOOK_ALIKES = str.maketrans(
    "аеорсухіјѕАВЕКМНОРСТХІοΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "aeopcyxijsABEKMHOPCTXIoABEZHIKMNOPTYX"
)
# Marks such as *, (a), [note 2] and a raised figure, at the end of a label.
_FOOTNOTE = re.compile(
    r"(?<=\S)\s*([*†‡⁰¹²³⁴-⁹⁾]+|\(([a-wz]|\d)\)|\[(note ?\d+|[a-w]|\d)\]|\s\d\))\s*$", re.I
)


def section(name: str) -> dict[str, list[str]]:
    """The lists of one section."""
    return {key: [w.strip() for w in text.split(",")] for key, text in _WORDS[name].items()}


def any_of(words: list[str]) -> str:
    """A pattern for any one of some words, whole. The longest is tried first."""
    choices = "|".join(map(re.escape, sorted(words, key=len)[::-1])).replace(r"\*", "[a-z]*")
    return rf"(?<![a-z])(?:{choices})(?![a-z])"


def plain(text: object) -> str:
    """Lower case without accents or stray spaces, for comparing names."""
    kept = str(text).translate(_LETTERS)
    if not kept.isascii():
        letters = unicodedata.normalize("NFKD", kept)
        kept = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
        if re.search("[a-zA-Z]", kept):
            kept = kept.translate(LOOK_ALIKES)
    return " ".join(kept.lower().split())


def key(name: object) -> str:
    """A name reduced to its letters and digits: ``q(x)``, ``Q_x`` and ``qx`` are one."""
    return re.sub(r"[\W_]", "", plain(name))


def name_key(name: object) -> str:
    """What two spellings of one population's or group's name have in common.

    Case, accents, spaces and punctuation do not count. Signs do, as in A+ and A-, and so does a
    mark between digits.
    """
    text = re.sub(r"[^\w+<>=%.-]", "", plain(name))
    return re.sub(r"(?<=\D)[.-]+(?=\w)|[.-]+(?=[^\W\d])|\.+$", "", text)


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """For each name, the spelling of it that has the most rows."""
    kept: dict[str, str] = {}
    ordered = sorted(counts, key=lambda name: -counts[name])
    return {name: kept.setdefault(name_key(name), name) for name in ordered}


def unmarked(label: object) -> str:
    """A label without its footnote mark, and with ``&lt;`` as ``<``."""
    text = " ".join(str(label).split())
    return _FOOTNOTE.sub("", html.unescape(text) if "&" in text else text)


AGE_WORDS, CELL_WORDS = section("ages"), section("cells")
SEXES = {word: sex for sex, words in section("sexes").items() for word in words}
