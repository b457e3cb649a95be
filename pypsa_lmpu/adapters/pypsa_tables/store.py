"""Where the tables of a network are: the files of a folder, or the sheets of a workbook."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pypsa_lmpu.adapters.network import private
from pypsa_lmpu.adapters.profiles.cells import Row, workbook_sheets
from pypsa_lmpu.adapters.sheets import IsHeading, Sheet, Text, read_text, sheet_of_rows
from pypsa_lmpu.util.errors import InputError


@dataclass(frozen=True)
class Page:
    """One table, under the name that PyPSA gives it, such as "loads-p_set"."""

    table: str
    label: str  # for messages
    content: Path | list[Row]

    def open(self, is_heading: IsHeading) -> Text | Sheet:
        """Find the headings, and leave the cells of a file unsplit."""
        if isinstance(self.content, Path):
            return read_text(self.content, is_heading)
        return sheet_of_rows(self.label, self.content, is_heading)

    def sheet(self, is_heading: IsHeading) -> Sheet:
        """Read every cell."""
        table = self.open(is_heading)
        return table.sheet() if isinstance(table, Text) else table


def find_pages(path: Path) -> Mapping[str, Page]:
    """Return the tables by their names in lower case."""
    if path.is_dir():
        files = (file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv")
        pages = [Page(file.stem.strip(), file.name, file) for file in files]
    else:
        pages = [
            Page(private.table_of_sheet(title.strip()), f"Sheet '{title}' of {path.name}", rows)
            for title, rows in workbook_sheets(path, path.read_bytes()).items()
        ]
    found: dict[str, Page] = {}
    for page in pages:
        if (other := found.setdefault(page.table.lower(), page)) is not page:
            raise InputError(f"{other.label} and {page.label} are the same table. Delete one.")
    return found
