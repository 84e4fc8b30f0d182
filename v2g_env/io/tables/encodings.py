"""The encoding of a table's text. Unicode is marked or evident, and a legacy code page is told by its byte pairs."""

import codecs
import re

from v2g_env._support.checks import show
from v2g_env._support.files import encoding_of

# The two bytes of an everyday character, and of any other, in each code page that needs two.
_PAIRS = {
    "cp932": (rb"[\x81-\x83\x88-\x98][\x40-\xfc]", rb"[\x81-\x9f\xe0-\xfc][\x40-\xfc]"),
    "gb18030": (rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]", rb"[\x81-\xfe][\x40-\xfe]"),
}
_SAMPLE_BYTES = 2**16
_EVERYDAY_SHARE = 0.8


def encoding_named(name: object) -> str | None:
    """A user's encoding, if Python knows it as one of text."""
    if name is None:
        return None
    try:
        b"a".decode(str(name), errors="replace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {show(name)}; use a name such as cp1251, shift_jis or gbk") from None
    found = codecs.lookup(str(name)).name
    return "utf-8-sig" if found == "utf-8" else found


def table_encoding(content: bytes) -> str:
    """As `encoding_of`, but Shift-JIS or GBK where the text reads as everyday Japanese or Chinese."""
    encoding = encoding_of(content)
    if encoding != "cp1252":
        return encoding
    sample = content[:_SAMPLE_BYTES]
    return next((name for name, pairs in _PAIRS.items() if _reads_as(sample, *pairs)), encoding)


def _reads_as(sample: bytes, everyday: bytes, any_pair: bytes) -> bool:
    """Accented letters stand alone among plain ones, whereas these characters come in runs."""
    characters = re.findall(any_pair + rb"|[\x80-\xff]", sample)
    is_everyday = [bool(re.fullmatch(everyday, character)) for character in characters]
    has_a_run = re.search(b"(?:" + everyday + b"){2}", sample) is not None
    return has_a_run and sum(is_everyday) >= _EVERYDAY_SHARE * len(characters)
