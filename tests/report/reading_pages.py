"""What a written report says."""

import html
import json
import re


def part(text, name):
    return re.search(rf'<(header|section) id="{name}">(.*?)</\1>', text, re.S)[2]


def sections(text):
    return re.findall(r'<(?:header|section) id="([\w-]+)"', text)


def words(text):
    text = re.sub(r"<script.*?</script>|<[^>]*>", " ", text, flags=re.S)
    return " ".join(html.unescape(text).split())


def rows(text):
    cells = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in re.findall(r"<tr>.*?</tr>", text)]
    return {html.unescape(row[0]): [html.unescape(c) for c in row[1:]] for row in cells if row}


def number(cell):
    return float(cell.replace(",", "").replace("\N{MINUS SIGN}", "-"))


def figures(text):
    pattern = (
        r"<b>([^<]*)</b><span>[^<]*</span></figcaption>\s*<div.*\s*<script [^>]*>(.*)</script>"
    )
    return [(title, json.loads(spec)) for title, spec in re.findall(pattern, text)]


def bars(text):
    """Return, for each figure of bars, its amounts in the order of the page."""
    found = {}
    for title, body in re.findall(r"<figcaption><b>([^<]*)</b>(.*?)</figure>", text, re.S):
        cells = re.findall(r'<span>([^<]*)</span><div>.*?"number">([^<]*)<', body)
        found[html.unescape(title)] = [(html.unescape(name), number(n)) for name, n in cells]
    return found
