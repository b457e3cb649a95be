"""The manual's Markdown extension: formulas become MathML, and the gallery gets its output.

Browsers draw MathML themselves, so the manual needs no script, font or network for it.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor

from manual.gallery import BLOCK, output_file

# How pymdownx.arithmatex marks a formula.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def to_mathml(latex: str, block: bool) -> str:
    """Convert a formula, and refuse a command that the converter would pass on as text."""
    mathml = convert(latex, display="block" if block else "inline")
    if "\\" in mathml:
        raise ValueError(f"This formula has a command that MathML cannot show: {latex}")
    # TeX keeps a plain bracket at its own size, and a browser would stretch it round a sum.
    return re.sub(r"<mo>([()\[\]])</mo>", r'<mo stretchy="false">\1</mo>', mathml)


class _Formulas(Postprocessor):
    def run(self, text: str) -> str:
        return FORMULA.sub(lambda m: to_mathml(html.unescape(m[2]), block=m[1] == "div"), text)


class _Output(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        def with_output(block: re.Match[str]) -> str:
            file = output_file(block)
            return f"{block[0]}\n\n{file.read_text('utf-8')}" if file.exists() else block[0]

        return BLOCK.sub(with_output, "\n".join(lines)).split("\n")


class _Manual(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Output(md), "gallery", 100)  # before the fences are read
        md.postprocessors.register(_Formulas(md), "mathml", 0)


def makeExtension(**options: Any) -> Extension:
    """Return the extension. Markdown looks for this name."""
    return _Manual(**options)
