"""Users' names, made short enough for a plot and still different."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Any

#: In a grid's name: the way to a nested parameter, and a parameter.
_PATH, _KEY = re.compile(r"\b\w+__(?=\w+=)"), re.compile(r"\b(\w+)=")
_NUMERALS = "0123456789."


def labels(names: Iterable[Any], width: int) -> list[str]:
    """Return names as plain text that fits. Any that look alike get their number."""
    forms = [_forms(str(name)) for name in names]
    fitting = [[len(form) <= width for form in own] for own in forms]
    level = max((own.index(True) for own in fitting if any(own)), default=0)
    texts = [
        own[level if any(fits) else -1]
        for own, fits in zip(forms, fitting, strict=True)
    ]
    short = [_cut(text, width) for text in texts]
    counts = Counter(short)
    for place, text in enumerate(texts):
        if counts[short[place]] > 1:
            number = f" #{place + 1}"
            short[place] = _cut(text, width - len(number)) + number
    return [text.replace("$", r"\$") for text in short]


def _forms(text: str) -> list[str]:
    """Return ever shorter forms of a name. Those of a grid all keep their values."""
    flat = _PATH.sub("", text)
    brief = (_KEY.sub(partial(_abbreviated, most=n), flat) for n in (5, 3, 1))
    return [text, flat, *brief, _KEY.sub("", flat)]


def _cut(text: str, width: int) -> str:
    """Leave out the middle of a long text, but never part of a number."""
    if len(text) <= width:
        return text
    head, tail = text[: width // 2], text[1 - width + width // 2 :]
    return f"{head.rstrip(_NUMERALS)}…{tail.lstrip(_NUMERALS)}"


def _abbreviated(key: re.Match[str], most: int) -> str:
    return "_".join(word[:most] for word in key[1].split("_")) + "="
