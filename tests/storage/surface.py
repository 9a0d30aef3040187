"""The public surface of whichever sktime_ssre is on the path, printed as JSON.

The script's arguments name the cases whose attributes are listed.
"""

import inspect
import json
import sys

import sktime_ssre
from tests.storage import cases_v2, cases_v3, cases_v4

CASES = cases_v2.CASES | cases_v3.CASES | cases_v4.CASES


def signatures():
    """Return the name, kind and default of each argument of each public callable."""
    found = {}
    for module in (sktime_ssre, sktime_ssre.planning):
        for name in module.__all__:
            found[name] = value = getattr(module, name)
            for kind in getattr(value, "__mro__", ()):
                if kind.__module__.startswith("sktime_ssre"):
                    own = (n for n in vars(kind) if not n.startswith("_"))
                    found.update({f"{name}.{n}": getattr(value, n) for n in own})
    del found["SelectionResult"], found["GroupedResult"]  # not built by hand
    return {
        name: [
            [
                p.name,
                p.kind.name,
                "required" if p.default is p.empty else repr(p.default),
            ]
            for p in inspect.signature(value).parameters.values()
        ]
        for name, value in sorted(found.items())
        if callable(value) and not hasattr(value, "with_traceback")
    }


def attributes(case):
    """Return the type of each public attribute of a case, and a frame's columns."""
    made, found = CASES[case].make(), {}
    for name in dir(made):
        fitted = name.endswith("_") or not hasattr(made, "get_params")
        if fitted and not name.startswith("_") and hasattr(made, name):
            value = getattr(made, name)
            found[name] = [
                type(value).__name__,
                *map(str, getattr(value, "columns", ())),
            ]
    return found


if __name__ == "__main__":
    fitted = {case: attributes(case) for case in sys.argv[1:]}
    print(json.dumps({"signatures": signatures(), "attributes": fitted}))
