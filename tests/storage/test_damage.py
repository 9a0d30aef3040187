"""JSON that is damaged, even with a matching checksum, gets a clear error."""

import base64
import hashlib
import json
import re
import tracemalloc
from functools import cache
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_ssre import SequentialComparison
from tests.storage.cases import CASES
from tests.storage.support import load

pytestmark = pytest.mark.filterwarnings("ignore")

NAMES = ["squared", "pinball", "asymmetric", "custom", "rank_average", "in_its_pilot"]
NAMES += ["tolerance", "whole", "blind", "unused", "periods", "zone", "variables"]
VALUES = [None, True, -1, 0, 1, 2, 7, 10**9, 10**30, 0.5, "", "auto", "Popen", [], {}]
VALUES += [["float", v] for v in ("nan", "inf", "-1.0", "1e308")]
VALUES += [["list"], ["tuple"], ["tuple", 7, 7], ["list", ["list"]], ["dict"], [1, 2]]
NUMBERS = [np.nan, np.inf, -np.inf, -1, 0, 1e-300, 3, 1e18]


@cache
def text_of(name, version):
    if version == 1:
        return ZipFile(Path(__file__).parents[1] / "saved" / "v1.zip").read(
            f"{name}.json"
        )
    return CASES[name].make().to_json()


def edited(text, edit):
    envelope = json.loads(text)
    edit(envelope["state"])
    state = json.dumps(envelope["state"], sort_keys=True).encode()
    return json.dumps({**envelope, "sha256": hashlib.sha256(state).hexdigest()})


def places(node):
    """Yield each container with each of its keys, except inside long lists of times."""
    for key in node if isinstance(node, dict) else range(min(len(node), 4)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damage(state, rng):
    everywhere = list(places(state))
    node, key = everywhere[rng.integers(len(everywhere))]
    old, how = node[key], rng.integers(6)
    if isinstance(old, list) and old[:1] == ["array"] and len(old) == 4 and how < 4:
        values = np.frombuffer(base64.b64decode(old[3]), old[1]).reshape(old[2])
        values = values.copy() if how else values[1:]
        if how and values.size:
            number = np.array(NUMBERS[rng.integers(len(NUMBERS))]).astype(old[1])
            values.flat[rng.integers(values.size)] = number
        node[key] = [
            *old[:2],
            values.shape,
            base64.b64encode(values.tobytes()).decode(),
        ]
    elif how == 0:
        del node[key]
    elif how == 1:
        other, at = everywhere[rng.integers(len(everywhere))]
        node[key] = json.loads(json.dumps(other[at]))
    else:
        node[key] = VALUES[rng.integers(len(VALUES))]


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", [f"stream_{name}" for name in NAMES])
@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1))
def test_damage_gets_a_clear_error_or_leaves_a_state_that_works(name, version, seed):
    rng = np.random.default_rng(seed)
    text = edited(text_of(name, version), lambda state: damage(state, rng))
    try:
        live = load(text, "json", name)
    except ValueError as error:
        assert "is damaged" in str(error) or "is scored by" in str(error)
        return
    again = load(live.to_json(), "json", name)
    assert again.to_json() == live.to_json()
    assert live.result.summary() and len(live.result.p_values) == live.result.n_steps
    try:
        CASES[name].feed(live, [44])
    except ValueError as error:
        # Another time, name of a variable or support is no damage, but may not fit.
        assert re.search("does not come after|variables|support is", str(error))
    assert live.result.summary()


def race(state):
    return state["comparison"]["race"]


def old_race(state):
    return state["_feed"][2]["race"][2]


@pytest.mark.parametrize(
    ("version", "edit", "message"),
    [
        (2, lambda s: race(s).pop("totals"), "race.totals is missing"),
        (2, lambda s: s.update(update=1), "unknown key 'update'"),
        (2, lambda s: s["options"].update(beta=7), "beta must be a risk"),
        (2, lambda s: race(s).update(totals=race(s)["merged_log_e"]), "not those of"),
        (2, lambda s: s["times"].pop(), "times does not have"),
        (1, lambda s: s["_feed"].__setitem__(1, "Popen"), "unreadable object"),
        (1, lambda s: old_race(s)["totals"].__setitem__(1, "O"), "unreadable array"),
        (1, lambda s: old_race(s).pop("totals"), "totals"),
        (1, lambda s: s.update(update=1), "keys are not"),
        (1, lambda s: old_race(s)["scores"][2].update(size=500), "size"),
        (1, lambda s: old_race(s)["options"][2].update(beta=7), "beta must be a risk"),
    ],
    ids=lambda value: value if isinstance(value, str | int) else "",
)
def test_the_error_names_the_damage(version, edit, message):
    text = edited(text_of("stream_squared", version), edit)
    with pytest.raises(ValueError, match=f"is damaged: .*{message}.*Restore it"):
        SequentialComparison.from_json(text)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("depth", [100, 900, 100_000])
def test_deep_nesting(version, depth):
    nested = '["list", ' * depth + "1" + "]" * depth
    text = json.dumps(json.loads(text_of("stream_squared", version)))
    text = text.replace('"state": {', f'"state": {{"deep": {nested}, ')
    text = edited(text, id) if depth == 100 else text
    with pytest.raises(ValueError, match=r"nested too deeply|checksum"):
        SequentialComparison.from_json(text)


def huge_horizon(state):
    race(state)["overlap"] = 10**12
    race(state)["horizons"][3] = base64.b64encode(np.int64(10**12)).decode()


@pytest.mark.parametrize(
    "edit",
    [
        huge_horizon,
        lambda s: s.update(candidates=["list", *range(1000)]),
        lambda s: s.update(candidates=["list", *range(5000)]),
        lambda s: race(s)["scores"].__setitem__(2, [10**9, 3]),
    ],
    ids=["horizon", "candidates", "too many candidates", "shape"],
)
def test_a_claim_to_be_huge_is_refused_before_memory_is_taken(edit):
    text = edited(text_of("stream_squared", 2), edit)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="is damaged"):
            SequentialComparison.from_json(text)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_huge_file_of_something_else_is_not_parsed(monkeypatch):
    monkeypatch.delattr(json, "loads")
    with pytest.raises(ValueError, match="not from SequentialComparison"):
        SequentialComparison.from_json("[" + "0," * 10**7 + "0]")
