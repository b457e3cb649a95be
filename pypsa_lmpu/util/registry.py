"""The lists of rules, families and stages, to which a new one adds a single line."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any


def load(package: str, *names: str) -> tuple[Any, ...]:
    """Import what each `module:name` stands for, within a package."""
    return tuple(resolve_name(f"{package}.{name}") for name in names)
