"""One colour and one label a rule, in every plot and report."""

from __future__ import annotations

import colorsys
import zlib

# Okabe and Ito's colours, which stay apart under the common forms of colour blindness.
_RULES = {
    "lmp": ("LMP", "#0072b2"),
    "lmpu": ("LMP+U", "#d55e00"),
    "mdcp": ("MDCP", "#009e73"),
    "emdcp": ("E-MDCP", "#cc79a7"),
    "pmp": ("PMP", "#e69f00"),
    "cmp": ("CMP", "#56b4e9"),
    "tlmp": ("TLMP", "#555555"),
}


def rule_label(rule: str) -> str:
    """Return a rule's name as the literature writes it. A user's rule keeps its own name."""
    return _RULES[rule][0] if rule in _RULES else rule


def rule_colour(rule: str) -> str:
    """Return a rule's colour as `#rrggbb`. That of a user's rule depends on its name alone."""
    if rule in _RULES:
        return _RULES[rule][1]
    # Darker than the built-in colours. Unlike hash(), a CRC is the same in every process.
    hue = zlib.crc32(rule.encode()) % 360 / 360
    return "#" + "".join(f"{round(255 * part):02x}" for part in colorsys.hls_to_rgb(hue, 0.3, 0.7))
