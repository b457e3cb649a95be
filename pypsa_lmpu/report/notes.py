"""How the report spells a warning, for a reader who has no Python to call.

An option is put in plain words, and a clause that only points to a call is left out. The marks of
`util.messages` help, but older files have none, so code is also recognised by its shape.
"""

from __future__ import annotations

import re

from pypsa_lmpu.report.wording import OPTIONS, capitalised, option_noun
from pypsa_lmpu.util.messages import Message, spelled

CALLS = {
    "n.optimize": "PyPSA's own optimisation",
    "n.lmpu.optimize_rolling": "the rolling dispatch",
    "n.lmpu.price": "the pricing of a stored solution",
}
# Characters of Unicode's private area hold the places of a call and of each quoted name.
CALL, NAME = "\ue000", "\ue001"

_QUOTED = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")(?!\w)""")
_ARGUMENTS = r"\((?:[^()]|\([^()]*\))*\)"
_VALUE = rf"{NAME}\d+{NAME}|\[[^\]]*\]|\{{[^}}]*\}}|-?\w+(?:\.\w+)*(?:{_ARGUMENTS})?"
_CODE = re.compile(
    rf"""(?P<before>\b(?:[Pp]ass|[Ss]et|[Tt]he|[Aa]n?|[Ii]ts|[Yy]our)\ )?(?<![\w./\\-])(?:
        (?P<path>(?:r|n|lmpu)(?:\.[A-Za-z_]\w*)+|\w+_\w+(?=\()|\w+(?=\((?:\)|\w+=)))
            (?P<rest>(?:{_ARGUMENTS}|\[[^\]]*\]|\.[a-z_]\w*)*)
        | (?P<keyword>[a-z]\w*)=(?P<value>{_VALUE})?
        | (?P<bare>{"|".join(name for name in OPTIONS if "_" in name and "." not in name)})\b
    )""",
    re.VERBOSE,
)
_CLAUSE = re.compile(r"(; |, (?:and|or|so|but) |, (?=see |which |as ))")


def plain(message: str) -> str:
    """Return a message with no Python in it."""
    names: list[str] = []

    def set_aside(quoted: re.Match[str]) -> str:
        names.append(quoted[0])  # a unit may well be named 'n.1' or 'a=b'
        return f"{NAME}{len(names) - 1}{NAME}"

    text = _QUOTED.sub(set_aside, spelled(Message(message).marked, _side))
    sentences = [_in_words(each) for each in re.split(r"(?<=[.!?])\s+", text)]
    # A warning must never vanish altogether.
    text = " ".join(filter(None, map(_without_calls, sentences))) or " ".join(sentences)
    text = re.sub(rf"(^|(?<=\. )){CALL}", "The full result", text).replace(CALL, "the full result")
    return re.sub(rf"{NAME}(\d+){NAME}", lambda place: names[int(place[1])], text)


def _side(reference: str) -> str:
    """Take the command's words if they name no flag, and otherwise Python's."""
    python, bar, command = reference.partition("|")
    if bar and not re.search("--|`|Python|pypsa-lmpu", command):
        return command
    python = re.sub(r"^options\['(\w+)'\]$", r"\1", python)
    return f"{python}=" if python.isidentifier() else python


def _in_words(sentence: str) -> str:
    def spell(code: re.Match[str]) -> str:
        before = code["before"] or ""
        if path := code["path"]:
            words = CALLS.get(path, CALL)
            if path.startswith("n.") and words == CALL and "(" not in code["rest"]:
                words = (
                    "the network's " + re.sub(r"[._\[\]]+", " ", path[2:] + code["rest"]).strip()
                )
        else:
            words = option_noun(code["keyword"] or code["bare"])
            before = {"Pass ": "Set ", "pass ": "set "}.get(before, before)
            if value := code["value"]:
                value = {"True": "yes", "False": "no", "None": "none"}.get(value, value)
                value = CALL if "(" in value else value.strip("[]{}")
                words += f"{'' if before.lower() == 'set ' else ' set'} to {value}"
        if before.lower() not in ("", "set ", "pass "):  # it has its article already
            words = words.removeprefix("the ")
        starts = code.start() == 0 and words.startswith("the ") and not before
        return before + (capitalised(words) if starts else words)

    return _CODE.sub(spell, sentence)


def _without_calls(sentence: str) -> str:
    """Leave out each clause that refers to a call, unless it also gives a figure or a name."""
    sentence = re.sub(rf" \([^()\d]*{CALL}[^()\d]*\)", "", sentence)
    if CALL not in sentence:
        return sentence
    parts, kept, after_gap = ["", *_CLAUSE.split(sentence.removesuffix("."))], "", False
    for joint, clause in zip(parts[::2], parts[1::2], strict=True):
        if CALL in clause and not re.search(r"\d", clause):
            after_gap = True
        elif not after_gap:
            kept += joint + clause
        elif not clause.startswith("which "):  # that one speaks of the call
            kept, after_gap = f"{kept}{'. ' * bool(kept)}{capitalised(clause)}", False
    return f"{kept}." if kept else ""
