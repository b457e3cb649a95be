"""Mutation testing with mutmut, in a copy of the tree: `python -m support.mutation FOLDER`.

Further arguments go to `mutmut run`, such as the names of some mutants.
"""

import ast
import json
import os
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
PROPERTIES = ("property", "cached_property")
KILLS = Path("kills.log")
KILLED = (1, 3)  # pytest's exit codes for a failed test and an internal error


def _function_under_test():
    return os.environ["MUTANT_UNDER_TEST"].partition("__mutmut_")[0]


def pytest_collection_modifyitems(items):
    """As a plugin of pytest, try first the tests that killed other mutants of this function."""
    kills = Counter(KILLS.read_text().splitlines() if KILLS.exists() else [])
    items.sort(key=lambda item: -kills[f"{_function_under_test()} {item.nodeid}"])


def pytest_runtest_logreport(report):
    if report.failed:
        with KILLS.open("a") as log:
            print(_function_under_test(), report.nodeid, file=log)


def without_decorators(source):
    """Write `@property` as `name = property(name)`, since mutmut skips decorated functions."""
    lines = source.splitlines()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef) and len(node.decorator_list) == 1:
            decorator = node.decorator_list[0]
            if (kind := ast.unparse(decorator)) in PROPERTIES:
                lines[decorator.lineno - 1] = ""
                indent = " " * node.col_offset
                lines[node.end_lineno - 1] += f"\n{indent}{node.name} = {kind}({node.name})"
    return "\n".join(lines) + "\n"


def copy_tree(folder):
    for name in ("pypsa_lmpu", "tests"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, folder / name, ignore=ignored, dirs_exist_ok=True)
    shutil.copy(ROOT / "pyproject.toml", folder)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["mutmut"]
    for pattern in settings["only_mutate"]:
        for path in folder.glob(pattern):
            path.write_text(without_decorators(path.read_text()))


def report(folder):
    total, killed = Counter(), Counter()
    for path in sorted(folder.glob("mutants/**/*.py.meta")):
        codes = json.loads(path.read_text())["exit_code_by_key"].values()
        for name in (f"{path.parent.name}/{path.stem}", "all"):
            total[name] += len(codes)
            killed[name] += sum(code in KILLED for code in codes)
    for name in sorted(+total, key=lambda name: name == "all"):
        print(f"{name:36}{killed[name]:6} of{total[name]:6}{killed[name] / total[name]:8.1%}")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    if folder.is_relative_to(ROOT.resolve()):
        sys.exit("Choose a folder outside the project, since the copy's source gets rewritten.")
    copy_tree(folder)
    command = [sys.executable, "-m", "mutmut", "run", "--max-children", "1", *sys.argv[2:]]
    subprocess.run(command, cwd=folder, check=True)
    report(folder)
