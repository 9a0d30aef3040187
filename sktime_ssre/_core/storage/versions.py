"""The format's version."""

from __future__ import annotations

from typing import Any

#: Raise this when a key changes, and migrate the older data before they are read.
FORMAT_VERSION = 2


def check_version(version: Any, what: str = "object") -> int:
    """Refuse a format that this release does not know. Pickles name this function."""
    if type(version) is not int or version < 1:
        raise ValueError(
            f"The saved {what} is damaged: it has no valid format version."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The saved {what} has format version {version}, from a newer sktime-ssre; "
            f"this one reads up to version {FORMAT_VERSION}. Upgrade sktime-ssre."
        )
    return version
