"""The number of the saved format, and the check that this release can read a file."""

from __future__ import annotations

#: Raise this when a key changes, and migrate the older data before they are read.
FORMAT_VERSION = 5


def check_version(version: object, description: str = "object") -> int:
    """Return a file's version, or raise ValueError if it is invalid or too new.

    Pickles name this function, so it must keep its name and its module.
    """
    if type(version) is not int or version < 1:
        raise ValueError(
            f"The saved {description} is damaged: it has no valid format version."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The saved {description} has format version {version}, from a newer "
            f"sktime-ssre; this one reads up to version {FORMAT_VERSION}. "
            "Upgrade sktime-ssre."
        )
    return version
