"""Turn the bytes of a text file into text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from pypsa_lmpu.util.errors import InputError, warn

RESAVE = "Save it as CSV or as an .xlsx workbook."
# UTF-32's mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Kana or kanji in a row. Shift-JIS makes at most a lone one of a Western accent or apostrophe.
_JAPANESE_WORD = re.compile("[\u3041-\u30ff\u4e00-\u9fff]{2}")
# What Shift-JIS makes of other code pages: control codes, private signs and half-width kana.
_NOT_JAPANESE = re.compile("[\x80-\x9f\ue000-\uf8ff\uff61-\uff9f]")
# No Western word has this many accents in a row, but Cyrillic or Chinese read as Western do.
_GARBLED = re.compile("[^\x00-\x7f]{4,}")


def decode(path: Path, content: bytes) -> str:
    """Read Unicode, Shift-JIS or Windows-1252."""
    try:
        text = content.decode(_unicode_form(content))
    except UnicodeDecodeError:
        text = _japanese(content) or _western(path, content)
    if "\0" in text:
        raise InputError(f"{path} is damaged, or is neither text nor an .xlsx workbook. {RESAVE}")
    return text


def _unicode_form(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte that goes with every digit.
    if content[1::2].count(0) > len(content) / 4:
        return "utf-16-le"
    if content[::2].count(0) > len(content) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def _japanese(content: bytes) -> str | None:
    try:
        text = content.decode("cp932")
    except UnicodeDecodeError:
        return None
    words = _JAPANESE_WORD.findall(text)
    # Kana and the common kanji begin below this byte, and small Cyrillic letters above it.
    common = [word for word in words if all(sign.encode("cp932")[0] < 0xA0 for sign in word)]
    return text if 2 * len(common) > len(words) + len(_NOT_JAPANESE.findall(text)) / 4 else None


def _western(path: Path, content: bytes) -> str:
    # Code pages agree on digits and delimiters, so a wrong one can only garble a name.
    text = content.decode("cp1252", errors="replace")
    if "\0" not in text and (garbled := _GARBLED.search(text)):
        warn(
            f"{path} is not in UTF-8, and its text reads as {garbled[0]!r}. Its numbers are not "
            "affected. Save it as 'CSV UTF-8' to get the names right."
        )
    return text
