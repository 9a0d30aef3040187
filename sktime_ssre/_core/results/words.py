"""Numbers and names as a sentence has them, and a summary as text or HTML."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Hashable, Iterable, Iterator
from html import escape
from typing import TypeAlias

import pandas as pd

from sktime_ssre._core.common import first_few
from sktime_ssre._core.decision.outcome.labelled import TableReading

#: Lists and tables show this many candidates.
MOST_ROWS = 12
_WIDTH = 76
_INDENT = 11

#: A label of at most nine letters, and a sentence or two that follow it.
Ground: TypeAlias = tuple[str, str]


def listed(names: Iterable[Hashable]) -> str:
    """Return the first names in quotes, and a count of the rest."""
    return first_few([f"'{name}'" for name in names], MOST_ROWS, str)


def percent(share: float) -> str:
    """Return a share as a percentage."""
    return f"{100 * share:.3g}%"


def reading_grounds(reading: TableReading | None) -> Iterator[Ground]:
    """Yield how a long table was read, if the forecasts came in one."""
    if reading is None:
        return
    yield "Table", reading.used
    if reading.set_aside is not None:
        yield "Set aside", reading.set_aside


def as_text(
    verdict: str, grounds: Iterable[Ground], tables: list[pd.DataFrame], full_table: str
) -> str:
    """Return a verdict, tables and the grounds. `full_table` has any hidden rows."""
    lines = textwrap.wrap(verdict, _WIDTH)
    for table in tables:
        lines += ["", table.head(MOST_ROWS).to_string(index=False)]
        if len(table) > MOST_ROWS:
            lines.append(f"... and {len(table) - MOST_ROWS} more, in {full_table}")
    lines.append("")
    for label, text in grounds:
        lines += textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=f"{label}:".ljust(_INDENT),
            subsequent_indent=" " * _INDENT,
        )
    return "\n".join(lines)


def as_html(verdict: str, grounds: Iterable[Ground], tables: list[pd.DataFrame]) -> str:
    """Return the same as `as_text` for a notebook, with users' text escaped."""
    terms = "".join(
        f'<dt style="font-weight:bold">{label}</dt>'
        f'<dd style="margin:0;float:none;width:auto;padding:0">{escape(text)}</dd>'
        for label, text in grounds
    )
    cells = "".join(table.to_html(index=False, border=0) for table in tables)
    cells = re.sub(
        "<(t[hd])>", r'<\1 style="padding:.2em .7em;text-align:right">', cells
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:48em">'
        f"<p><strong>{escape(verdict)}</strong></p>"
        f'<div style="max-height:24em;overflow:auto">{cells}</div>'
        '<dl style="display:grid;grid-template-columns:max-content auto;gap:.3em 1em">'
        f"{terms}</dl></div>"
    )
