"""Replace a table's labels by integer codes, so that rows can be grouped in numpy.

Codes follow the sorted labels, which is why the order of a table's rows never matters.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.date_text import is_text

#: The code of a row whose label is missing, or is only spaces.
BLANK = -1


class Coded(NamedTuple):
    """A column as its distinct labels, and the label of each row."""

    #: Each row's place in `labels`; (n_rows,).
    codes: Array
    labels: pd.Index


def encode_labels(column: pd.Series) -> Coded:
    """Encode a column by its sorted, tidied labels. A blank gets the code `BLANK`."""
    # Only the distinct labels are tidied, since they are far fewer than the rows.
    raw_codes, raw_labels = pd.factorize(column)
    new_codes, labels = pd.factorize(_tidy_labels(raw_labels), sort=True)
    return Coded(recode(raw_codes, new_codes), labels.rename(column.name))


def recode(codes: Array, new_codes: Array) -> Array:
    """Replace each of `(n_rows,)` codes by `new_codes[code]`, keeping the blanks."""
    # As an index, BLANK picks the last entry.
    return np.append(new_codes, BLANK)[codes]


def encode_jointly(columns: Sequence[pd.Series], n_rows: int) -> Coded:
    """Encode the combinations of several columns' labels, with a blank as a label too.

    The labels are a MultiIndex if there are several columns. If there are none, all
    rows share the label 0.
    """
    if not columns:
        return Coded(np.zeros(n_rows, dtype=np.intp), pd.RangeIndex(1))
    coded_columns = [encode_labels(column) for column in columns]
    codes, first_rows = rank_combinations([coded.codes for coded in coded_columns])
    levels = [_labels_of_rows(coded, first_rows) for coded in coded_columns]
    if len(levels) == 1:
        return Coded(codes, levels[0])
    return Coded(codes, pd.MultiIndex.from_arrays(levels))


def rank_combinations(keys: Sequence[Array]) -> tuple[Array, Array]:
    """Give each distinct combination of some integer keys its rank.

    This is `np.unique` over the keys' rows, but faster, since it packs each row into
    one integer and sorts only the distinct ones.

    Parameters
    ----------
    keys : sequence of ndarray of shape (n_rows,)
        The keys, the most significant first.

    Returns
    -------
    ranks : ndarray of shape (n_rows,)
        The rank of each row's combination, from 0.
    first_rows : ndarray of shape (n_combinations,)
        The first row that has each combination.
    """
    n_rows = len(keys[0])
    packed = np.zeros(n_rows, dtype="int64")
    for key in keys:
        lowest = key.min()
        key_range = int(key.max() - lowest) + 1
        would_overflow = int(packed.max()) * key_range > 2**62
        if would_overflow:
            packed = pd.factorize(packed, sort=True)[0]
        packed = packed * key_range + (key - lowest)
    ranks, combinations = pd.factorize(packed, sort=True)
    # The last write to a place stays, so writing backwards leaves the first row.
    first_rows = np.empty(len(combinations), dtype="int64")
    first_rows[ranks[::-1]] = np.arange(n_rows)[::-1]
    return ranks, first_rows


def _tidy_labels(labels: pd.Index) -> pd.Index:
    """Strip spaces from text, and turn floats that are all whole into integers."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = np.asarray(labels)  # to be sorted by value, not by category
    labels = pd.Index(labels)
    if isinstance(labels.dtype, pd.ArrowDtype):
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    if labels.dtype == object or is_text(labels):
        return pd.Index([_strip(label) for label in labels], tupleize_cols=False)
    # One empty row in a file makes pandas read a column of integers as floats.
    if labels.dtype.kind == "f" and not (labels % 1).any():
        return labels.astype("int64") if (abs(labels) < 2.0**63).all() else labels
    return labels


def _strip(label: object) -> object:
    """Strip the spaces around a label that is text, giving None if nothing is left."""
    if isinstance(label, str):
        return label.strip() or None
    return label


def _labels_of_rows(coded: Coded, rows: Array) -> pd.Index:
    """Return the labels of some rows, with a missing value for each blank."""
    if len(coded.labels) == 0:
        return pd.Index([None] * len(rows), name=coded.labels.name)
    codes = coded.codes[rows]
    return coded.labels.take(codes).where(codes != BLANK)
