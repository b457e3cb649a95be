"""Read the fields of a MATPOWER case file without running it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS
from matpowercaseframes.reader import parse_file

from pypsa_lmpu.util.errors import InputError

_FEWEST_COLUMNS = {"bus": 10, "gen": 10, "branch": 11, "dcline": 17, "gencost": 4, "dclinecost": 4}

_QUOTED = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_QUOTED_OR_COMMENT = re.compile(rf"({_QUOTED})|%.*|\.\.\..*\n")
_HEADER = re.compile(r"\s*function\s+\[?\s*(\w+)\s*\]?\s*=\s*\w+(?:\s*\(\s*\))?[\s;]*")
_LITERAL = (
    rf"""\[[^\[\]]*\]|\{{(?:{_QUOTED}|[^{{}}'"])*\}}|{_QUOTED}|[-+]?[\d.]+(?:[eE][-+]?\d+)?"""
)
_FOOTER = re.compile(r"(?:(?:end|endfunction|return)[\s;]*)*")


class CaseFile:
    """The fields that a version 2 case file sets.

    matpowercaseframes expects a row a line, reads a comma as a decimal point, finds tables
    inside comments and skips MATLAB statements. So the file is split into its assignments here,
    and each is handed over in the one layout that it reads correctly.

    Attributes
    ----------
    name : str
        The name of the file.
    fields : dict of str
        The MATLAB literal that each field is set to.
    """

    def __init__(self, path: Path) -> None:
        self.name = path.name
        if not path.is_file():
            raise InputError(f"There is no MATPOWER case file at {str(path)!r}.")
        if path.suffix.lower() != ".m":
            raise InputError(
                f"{self.name} is not a MATPOWER .m file. In MATPOWER, write one with savecase."
            )
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        self._text = _BLOCK_COMMENT.sub("", text)
        self.fields = self._assignments(_QUOTED_OR_COMMENT.sub(lambda m: m[1] or " ", self._text))
        if self.fields.get("version", "2").strip("'\"") != "2":
            raise InputError(
                f"{self.name} has version {self.fields['version']}, and only version 2 is read. "
                "In MATPOWER, load it and write it again with savecase."
            )

    def _assignments(self, code: str) -> dict[str, str]:
        header = _HEADER.match(code)
        if not header:
            raise InputError(
                f"{self.name} is not a version 2 MATPOWER case: it does not begin with "
                "'function mpc = ...'. In MATPOWER, write one with savecase."
            )
        assignment = re.compile(rf"{header[1]}\.([\w.]+)\s*=\s*({_LITERAL})[ \t]*(?:[;\n]|$)[\s;]*")
        fields, position = {}, header.end()
        while found := assignment.match(code, position):
            fields[found[1]], position = found[2], found.end()
        rest = code[position:]
        if _FOOTER.fullmatch(rest):
            return fields
        statement = " ".join(rest.splitlines()[0].split())[:60]
        if rest.count("[") + rest.count("{") > rest.count("]") + rest.count("}"):
            raise InputError(f"{self.name} is cut short: {statement!r} is never closed.")
        raise InputError(
            f"{self.name} holds MATLAB code, which may change its data and is not run: "
            f"{statement!r}. In MATPOWER, load the case and write plain tables with savecase."
        )

    def _literal(self, field: str) -> str:
        if field not in self.fields:
            raise InputError(f"{self.name} has no mpc.{field}. It may be cut short.")
        return self.fields[field]

    def base_mva(self) -> float:
        """Return the base of the per-unit values."""
        literal = self._literal("baseMVA")
        base = float(pd.to_numeric(literal.strip("[] "), errors="coerce"))
        if not 0 < base < np.inf:
            raise InputError(f"mpc.baseMVA of {self.name} is {literal}. Make it a positive number.")
        return base

    def matrix(self, field: str) -> np.ndarray:
        """Return a field as a matrix of numbers."""
        body = self._literal(field).strip("[]").replace(",", " ").replace(";", "\n")
        rows = parse_file(field, f"mpc.{field} = [\n{body}\n];")
        if not rows:
            return np.empty((0, len(COLUMNS[field])))
        width = max(len(rows[0]), _FEWEST_COLUMNS[field])
        for number, row in enumerate(rows, start=1):
            if len(row) != width:
                raise InputError(
                    f"Row {number} of mpc.{field} in {self.name} has {len(row)} columns where "
                    f"{width} are expected. Correct the row."
                )
        try:
            return np.array(rows, dtype=float)
        except ValueError as error:
            raise InputError(
                f"mpc.{field} in {self.name} holds more than plain numbers ({error}). "
                "In MATPOWER, load the case and write it again with savecase."
            ) from error

    def table(self, field: str) -> pd.DataFrame:
        """Return a field with MATPOWER's column names, its rows named like 'gen 1'."""
        values = self.matrix(field)[:, : len(COLUMNS[field])]
        names = [f"{field} {row}" for row in range(1, len(values) + 1)]
        return pd.DataFrame(values, index=names, columns=COLUMNS[field][: values.shape[1]])

    def strings(self, field: str) -> list[str]:
        """Return the entries of a cell array, or none if the field is not set."""
        return [entry[1:-1].strip() for entry in re.findall(_QUOTED, self.fields.get(field, ""))]

    def row_comments(self, field: str) -> list[str]:
        """Return the comment that ends each line of a matrix, empty where there is none."""
        block = re.search(rf"^\w+\.{field}\s*=\s*\[([^\]]*)", self._text, re.MULTILINE)
        lines = (line.partition("%") for line in (block[1] if block else "").splitlines())
        return [comment.strip() for row, _, comment in lines if row.strip()]
