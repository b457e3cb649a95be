"""Run the code on the gallery's pages, and keep what each block prints and draws."""

import contextlib
import hashlib
import io
import logging
import re
import shlex
import shutil
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "gallery"
OUTPUT = PAGES / "output"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.M | re.S)


def output_file(block: re.Match[str]) -> Path:
    """Name a block's output after its page's code so far, so that stale output is never shown."""
    code = "".join(each[2] for each in BLOCK.finditer(block.string, endpos=block.end()))
    return OUTPUT / f"{hashlib.sha256(code.encode()).hexdigest()[:16]}.txt"


def run_all() -> None:
    """Run each page in an empty folder. An exception in any of them ends the process."""
    # Imported here, because the Markdown extension reads this module too and needs neither.
    import matplotlib.pyplot as plt

    import pypsa_lmpu as lmpu

    plt.switch_backend("agg")
    logging.disable(logging.INFO)  # PyPSA and linopy report every solve
    shutil.rmtree(OUTPUT, ignore_errors=True)
    OUTPUT.mkdir()
    for page in sorted(PAGES.glob("*.md")):
        text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
        started = time.process_time()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for block in BLOCK.finditer(text):
                printed, file = _run(block, page, namespace, lmpu.LmpuWarning), output_file(block)
                parts = [f"```{{.text .output}}\n{printed}\n```"] if printed else []
                for number in plt.get_fignums():
                    figure, picture = plt.figure(number), f"{file.stem}-{number}.png"
                    figure.savefig(OUTPUT / picture, dpi=110, bbox_inches="tight")
                    parts.append(f"![The plot that the code above draws](output/{picture})")
                plt.close("all")
                file.write_text("\n\n".join(parts), encoding="utf-8")
        print(f"Ran {page.name} in {time.process_time() - started:.1f} s of CPU", flush=True)


def _run(block: re.Match[str], page: Path, namespace: dict[str, Any], shown: type[Warning]) -> str:
    """Return what a block prints, after the warnings of the class `shown` that it gives."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", shown)
        if block[1] == "sh":
            for line in block[2].splitlines():
                _run_command(line)
        else:
            # The blank lines make a traceback point at the right line of the page.
            code = "\n" * block.string.count("\n", 0, block.start(2)) + block[2]
            exec(compile(code, page, "exec"), namespace)
    notes = [f"Warning: {each.message}\n" for each in caught if issubclass(each.category, shown)]
    return ("".join(notes) + printed.getvalue()).rstrip()


def _run_command(line: str) -> None:
    from pypsa_lmpu.cli import main

    program, *args = shlex.split(line)
    if program != "pypsa-lmpu" or main(args) != 0:
        raise RuntimeError(f"This command of the gallery failed: {line}")
