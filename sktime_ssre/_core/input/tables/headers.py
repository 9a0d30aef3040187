"""Find a column by a usual name, however a database or a spreadsheet has spelled it."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Sequence

#: A byte order mark and the kinds of space that files leave around a column's name.
_PADDING = "\ufeff \t\xa0"


def strip_padding(header: Hashable) -> Hashable:
    """Return a column's name without the padding around it."""
    return header.strip(_PADDING) if isinstance(header, str) else header


def header_key(header: Hashable) -> Hashable:
    """Return what spellings of a name share, as "Unique Id" and "unique_id" do."""
    if not isinstance(header, str):
        return header
    return re.sub(r"[\s_.-]+", "", header.casefold())


def find_header(name: Hashable, headers: Collection[Hashable]) -> Hashable:
    """Return the header that spells a name, or None. An exact spelling wins.

    A ValueError is raised if several headers spell it, and none of them exactly.
    """
    if name is None or name in headers:
        return name
    key = header_key(name)
    matches = [header for header in headers if header_key(header) == key]
    if len(matches) > 1:
        raise ValueError(
            f"Both {matches[0]!r} and {matches[1]!r} could be the column {name!r}. "
            f"Rename the right one to {name!r}."
        )
    return matches[0] if matches else None


def find_headers(
    names: Sequence[Hashable], headers: Collection[Hashable]
) -> list[Hashable]:
    """Return the headers that spell any of some names, in the order of the names.

    Once a name has been found exactly, the later ones count only if they are exact too.
    So a model may be called "Observation" in a table that has the column "y".
    """
    found = []
    has_exact_match = False
    for name in names:
        if name in headers:
            found.append(name)
            has_exact_match = True
        elif not has_exact_match:
            header = find_header(name, headers)
            if header is not None:
                found.append(header)
    return found
