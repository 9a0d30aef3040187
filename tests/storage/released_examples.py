"""The example scripts of each release, and the numbers that they printed."""

import json
from zipfile import ZipFile

import pytest

from tests.storage.printed import NUMBER
from tests.storage.support import SAVED

#: What each release printed. Those of the first release are among those of the second.
PRINTED = {
    (version, name): numbers.split()
    for version in (2, 3, 4)
    for name, numbers in json.loads(
        (SAVED / f"v{version}_printed.json").read_text()
    ).items()
}
#: The numbers that a correction has moved, each with its value today.
CORRECTED = {
    # Nine of its series begin with zeros, which a scale no longer counts.
    (2, "examples/panel_search.py"): {"0.1264": "0.1286", "9.51": "9.84"},
    # The final test's cap on an absurd forecast lowers one series' p-value.
    (3, "examples/panel.py"): {"0.000528": "0.000514"},
}
#: The releases and names of each script, by its source.
RELEASED_EXAMPLES = {}
for version, name in PRINTED:
    source = ZipFile(SAVED / f"v{version}_examples.zip").read(name)
    RELEASED_EXAMPLES.setdefault(source, []).append((version, name))


def assert_prints_released_numbers(source, text):
    """Hold a script's output to that of every release that had the script.

    A summary may be worded and arranged anew, but must keep each of its numbers.
    """
    for release in RELEASED_EXAMPLES.get(source, []):
        corrected = CORRECTED.get(release, {})
        printed = as_floats(NUMBER.findall(text))
        for number in as_floats(corrected.get(n, n) for n in PRINTED[release]):
            closest = min(printed, key=lambda other: abs(other - number))
            # The last digits of an optimiser's fit depend on the processor.
            assert closest == pytest.approx(number, rel=2e-3), release
            printed.remove(closest)


def as_floats(numbers):
    return [float(number.replace(",", "")) for number in numbers]
