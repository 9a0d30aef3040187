"""Users' names, made short enough for a plot and still different."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import partial

#: In the name of a grid's setting, the path to a nested parameter: "model__".
_PATH = re.compile(r"\b\w+__(?=\w+=)")
#: In the name of a grid's setting, a parameter: "alpha=".
_KEY = re.compile(r"\b(\w+)=")
_NUMERALS = "0123456789."


def labels(names: Iterable[Hashable], width: int) -> list[str]:
    """Return names as plain text that fits. Any that look alike get their number."""
    texts = _shortened_alike([_shorter_forms(str(name)) for name in names], width)
    fitted = [_cut(text, width) for text in texts]
    counts = Counter(fitted)
    for place, text in enumerate(texts):
        if counts[fitted[place]] > 1:
            number = f" #{place + 1}"
            fitted[place] = _cut(text, width - len(number)) + number
    # matplotlib would take the text between dollar signs for mathematics.
    return [text.replace("$", r"\$") for text in fitted]


def _shortened_alike(forms_by_name: list[list[str]], width: int) -> list[str]:
    """Return each name in the longest form that suits all those that can fit at all."""
    first_fitting: list[int | None] = []
    for forms in forms_by_name:
        fitting = (place for place, form in enumerate(forms) if len(form) <= width)
        first_fitting.append(next(fitting, None))
    common = max((place for place in first_fitting if place is not None), default=0)
    return [
        forms[-1] if place is None else forms[common]
        for forms, place in zip(forms_by_name, first_fitting, strict=True)
    ]


def _shorter_forms(text: str) -> list[str]:
    """Return ever shorter forms of a name. Those of a grid all keep their values."""
    without_paths = _PATH.sub("", text)
    abbreviated = [
        _KEY.sub(partial(_abbreviated, most=n_letters), without_paths)
        for n_letters in (5, 3, 1)
    ]
    values_only = _KEY.sub("", without_paths)
    return [text, without_paths, *abbreviated, values_only]


def _cut(text: str, width: int) -> str:
    """Leave out the middle of a long text, but never part of a number."""
    if len(text) <= width:
        return text
    head, tail = text[: width // 2], text[1 - width + width // 2 :]
    return f"{head.rstrip(_NUMERALS)}…{tail.lstrip(_NUMERALS)}"


def _abbreviated(key: re.Match[str], most: int) -> str:
    return "_".join(word[:most] for word in key[1].split("_")) + "="
