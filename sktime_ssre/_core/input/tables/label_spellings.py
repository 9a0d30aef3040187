"""Match labels that spell one number in different ways, such as 6 and "06".

`read_csv` gives the number 6 for a file whose only location is "06", and text for a
file that also has "US". Taken for two labels, they would split one series in two.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

import pandas as pd

from sktime_ssre._core.common import is_number
from sktime_ssre._core.input.date_text import is_text
from sktime_ssre._core.input.tables.account import listed

#: Text for a whole number that is not how the number is usually written.
_PADDED_NUMBER = r"0\d+|\d+\.0"
#: For `str.translate`: the characters that take no room.
_ZERO_WIDTH = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u2060\ufeff"))
_WHOLE_NUMBER = r"\d+(\.0)?"


def match_within(column: pd.Series) -> tuple[pd.Series, dict[Hashable, Hashable]]:
    """Replace each number in a column by any text in it that spells the same number.

    Returns the column, and the text by which each number was replaced.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
    elif column.dtype == object:
        labels = column
    else:
        return column, {}
    if not pd.api.types.infer_dtype(labels).startswith("mixed"):
        return column, {}
    distinct = labels.dropna().unique()
    numbers = [label for label in distinct if is_number(label)]
    texts = {label.strip() for label in distinct if isinstance(label, str)}
    respellings = _pair_up(numbers, sorted(texts), column.name)
    if not respellings:
        return column, {}
    column = column.astype(object)
    return column.mask(column.isin(respellings), column.map(respellings)), respellings


def match_between(labels: pd.Index, wanted: pd.Index, name: Hashable) -> pd.Index:
    """Return the labels of another table as objects, spelled like the wanted ones.

    A ValueError is raised if a label could be either of two, or if it is text that
    differs from a wanted text only by zeros.
    """
    labels, wanted = labels.astype(object), wanted.astype(object)
    lacking = wanted[~wanted.isin(labels)].unique()
    if len(lacking) == 0:
        return labels
    respellings = _pair_up(labels[~labels.isin(wanted)].unique(), lacking, name)
    for label, wanted_label in respellings.items():
        if isinstance(label, str) and isinstance(wanted_label, str):
            raise _two_spellings_error([wanted_label, label], name)
    respelled = [respellings.get(label, label) for label in labels]
    return pd.Index(respelled, dtype=object, tupleize_cols=False)


def check_no_split_texts(
    table: pd.DataFrame, name: Hashable, labels: pd.Index, keys: list[Hashable]
) -> None:
    """Refuse texts such as "6" and "06", unless the table shows that they differ.

    It shows that if both occur with the same values of the columns `keys`, which are
    the model and the times. `labels` are those of the column `name`.
    """
    labels = labels.dropna().unique()
    if not is_text(labels) or not labels.str.fullmatch(_PADDED_NUMBER).any():
        return
    whole_numbers = labels[labels.str.fullmatch(_WHOLE_NUMBER)]
    texts_by_number = _by_number(whole_numbers)
    twins = [texts for texts in texts_by_number.values() if len(texts) > 1]
    if not twins:
        return
    pair_of_text = {text: pair for pair, texts in enumerate(twins) for text in texts}
    texts = table[name].astype(str).str.strip()
    groups = [texts.map(pair_of_text), *(table[key] for key in keys)]
    if texts.groupby(groups, observed=True).nunique().max() == 1:
        raise _two_spellings_error(twins[0], name)


def check_no_invisible_differences(labels: pd.Index) -> None:
    """Refuse texts that differ only in their spaces, on any level of some labels."""
    for level in range(labels.nlevels):
        texts = labels.get_level_values(level).dropna().unique()
        if not is_text(texts):
            continue
        as_seen = pd.Index([" ".join(t.translate(_ZERO_WIDTH).split()) for t in texts])
        if not as_seen.is_unique:
            twins = texts[as_seen == as_seen[as_seen.duplicated()][0]]
            raise ValueError(
                f"The labels {twins[0]!a} and {twins[1]!a} of the column "
                f"{texts.name!r} differ only in spaces that cannot be seen. Spell each "
                "label in one way."
            )


def _pair_up(
    labels: Iterable[Hashable], others: Iterable[Hashable], name: Hashable
) -> dict[Hashable, Hashable]:
    """Return, for each of some labels, the one of the others with the same number."""
    others_by_number = _by_number(others)
    pairs = {}
    for number, spellings in _by_number(labels).items():
        other_spellings = others_by_number.get(number, [])
        if not other_spellings:
            continue
        if len(spellings) + len(other_spellings) > 2:
            raise _two_spellings_error([*spellings, *other_spellings], name)
        pairs[spellings[0]] = other_spellings[0]
    return pairs


def _by_number(labels: Iterable[Hashable]) -> dict[object, list[Hashable]]:
    """Group the labels that are numbers, or that spell one, by that number."""
    groups: dict[object, list[Hashable]] = {}
    for label in labels:
        number = _spelled_number(label) if isinstance(label, str) else label
        if is_number(number):
            groups.setdefault(number, []).append(label)
    return groups


def _spelled_number(text: str) -> float | None:
    """Return the number that `read_csv` would make of a text, or None."""
    if text.isdecimal():
        return int(text)  # a float would round a long code
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None


def _two_spellings_error(spellings: list[Hashable], name: Hashable) -> ValueError:
    return ValueError(
        f"The labels {listed(spellings)} of the column {name!r} may be one label, "
        "spelled in different ways, or different labels. Spell each label in one way, "
        f"as read_csv does with dtype={{{name!r}: str}}, or rename those that differ."
    )
