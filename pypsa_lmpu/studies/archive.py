"""Finished runs on disk, each under the fingerprint of all that went into it."""

from __future__ import annotations

import gzip
import pickle
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from pypsa_lmpu.pricing import choose_rules
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.studies.fingerprint import CODE, OpaqueError, fingerprint
from pypsa_lmpu.studies.solving import Solved
from pypsa_lmpu.util.errors import InputError, warn
from pypsa_lmpu.util.files import atomic


class Archive:
    """A folder of whole results. Measures are not kept, so they cannot go stale."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._folder = Path(folder).expanduser().resolve()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with atomic(self._folder / ".writable") as scratch:
                scratch.touch()
            (self._folder / ".writable").unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Runs cannot be kept in '{folder}': {error.strerror}. Choose another folder."
            ) from error

    def key(self, n: pypsa.Network, options: Mapping[str, Any]) -> str | None:
        """Return the name to keep a run under, or None if it could not be told from another."""
        if "rules" in options:  # a user's rule is checked by `rules_agree` instead
            options = {**options, "rules": list(choose_rules(options["rules"], rolling=True))}
        try:
            return fingerprint(n, dict(sorted(options.items())))
        except OpaqueError as error:
            warn(
                f"The run is not kept on disk: its network or options hold '{error}', which is "
                "not plain data, so a change in it could go unseen."
            )
            return None

    def load(self, key: str) -> Solved | None:
        """Return the run that this very code solved from the same inputs, if there is one."""
        path = self._path(key, CODE)
        if not path.exists():
            return None
        try:
            return pickle.loads(gzip.decompress(path.read_bytes()))
        except Exception:  # gzip's checksum finds damage; unpickling can raise anything
            warn(f"A kept run in '{self._folder}' could not be read, so it was solved again.")
            return None

    def save(self, key: str, code: str, pickled: bytes) -> None:
        """Keep a run, whole or not at all."""
        try:
            with atomic(self._path(key, code)) as scratch:
                scratch.write_bytes(gzip.compress(pickled, compresslevel=1))
        except (OSError, InputError) as error:
            warn(f"The run could not be kept on disk: {error}")

    def _path(self, key: str, code: str) -> Path:
        return self._folder / f"{fingerprint(key, code)}.run"


def rules_agree(result: Result, options: Mapping[str, Any]) -> bool:
    """Return whether the user's own rules, as they stand here and now, give a result's prices.

    Applying a rule again is cheap, and unlike a digest of its code, it sees the globals and files
    that the rule reads.
    """
    rules = choose_rules(options.get("rules", "lmp"), rolling=True)
    own = {name: rule for name, rule in rules.items() if rule.own}
    if not own:
        return True
    _, clearing, prices = result._stated()
    return all(
        np.allclose(rule(clearing).bus, prices[name].bus, rtol=1e-12, atol=1e-9)
        for name, rule in own.items()
    )
