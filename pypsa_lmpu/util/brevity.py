"""How long a warning may be, for those that are put together from any number of parts."""

from __future__ import annotations

import re

MOST_SENTENCES = 3
MOST_WORDS = 80
USUAL_WORDS = 60

_NAME = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""
_NAMES = re.compile(rf"{_NAME}(?:, {_NAME})*(?: and [\d,]+ more)?")
_BREAK = re.compile(r"(?<=[.?!])(?<!\be\.g\.)(?<!\bi\.e\.)(?<!\bvs\.)\s+")


def sentences(text: str) -> list[str]:
    """Split a text at its full stops, but not at those within a quoted name."""
    breaks = [each.span() for each in _BREAK.finditer(_masked(text))]
    starts, ends = [0, *(end for _, end in breaks)], [*(start for start, _ in breaks), len(text)]
    return [text[start:end] for start, end in zip(starts, ends, strict=True)]


def is_brief(text: str, words: int = MOST_WORDS) -> bool:
    """Return whether a text is short enough for a warning. A list of quoted names is one word."""
    return len(sentences(text)) <= MOST_SENTENCES and len(_masked(text).split()) <= words


def _masked(text: str) -> str:
    return _NAMES.sub(lambda names: "x" * len(names[0]), text.rstrip())
