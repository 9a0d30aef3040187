"""Everything that format version 1 needs.

That format was the private classes of release 0.1.0 themselves, by name. Here they are
read as inert stand-ins, whose attributes are then copied to the keys of version 2. The
checks are those of version 2. No other room imports this, and it imports no other room.

The attribute names in this corner are those of release 0.1.0. They are fixed by the
old files, so a rename elsewhere in the package must leave them alone.
"""

from sktime_ssre._core.storage.v1.files import from_json, from_pickle
from sktime_ssre._core.storage.v1.stand_ins import serve_old_modules

__all__ = ["from_json", "from_pickle", "serve_old_modules"]
