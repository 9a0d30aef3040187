"""The version of what users save: pickles and a comparison's JSON."""

from __future__ import annotations

from typing import Any

#: Raise this, and migrate older states in `check_version`'s callers, whenever a class
#: that is saved moves or changes its attributes. tests/test_persistence.py notices.
FORMAT_VERSION = 1


def check_version(version: Any, what: str) -> None:
    """Refuse a format that this release does not know."""
    if type(version) is not int or version < 1:
        raise ValueError(f"The {what} is damaged: it has no valid format version.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The {what} has format version {version}, from a newer sktime-ssre; this "
            f"one reads up to version {FORMAT_VERSION}. Upgrade sktime-ssre."
        )


class Versioned:
    """Puts the format version in an object's pickle, and checks it on loading."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_version(
            state.pop("_format_version", None), f"saved {type(self).__name__}"
        )
        vars(self).update(state)
