"""Messages that refer to options, which Python and the command each spell their own way.

A message marks what is Python's: `<<window=>>`, `<<commitment='solve'>>` or `<<r.audit()>>`. Where
the command needs other words, they follow a bar: `<<Pass relief=True|Leave out --no-relief>>`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Self


class Message(str):
    """A text in Python's terms, which keeps its marks for the command."""

    marked: str

    def __new__(cls, marked: str) -> Self:
        """Take a text with marks, or another message."""
        marked = getattr(marked, "marked", marked)
        message = super().__new__(cls, spelled(marked, lambda each: each.partition("|")[0]))
        message.marked = marked
        return message


def spelled(marked: str, spell: Callable[[str], str]) -> str:
    """Return a text with each of its marks spelled out."""
    text, *parts = marked.split("<<")
    for part in parts:
        reference, closed, rest = part.partition(">>")
        text += spell(reference) + rest if closed else f"<<{part}"
    return text


def option(name: str) -> str:
    """Mark the subject of a message, if it is the name of an option."""
    return f"<<{name}>>" if name.isidentifier() else name
