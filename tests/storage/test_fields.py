"""A field is declared once, and writing, reading and checking follow from that."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from sktime_ssre._core.evidence.dependence import Dependence
from sktime_ssre._core.storage import kinds
from sktime_ssre._core.storage.damage import Damaged
from sktime_ssre._core.storage.evidence import DEPENDENCE
from sktime_ssre._core.storage.fields import (
    Check,
    Computed,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import Floats, Whole


@dataclass
class Tally:
    n_bets: int
    step_weights: np.ndarray
    step_scores: np.ndarray


TALLY = Layout(
    Field("bets", Whole(), "n_bets"),
    Field("weights", Floats(("steps",), least=0), "step_weights"),
    Field("scores", Floats(("steps", "candidates")), "step_scores"),
    Check("bets", "exceed the steps", lambda s: s["bets"] <= s.sizes["steps"]),
    make=by_keywords(Tally),
)


def saved_tally(**changes):
    return TALLY.write(Tally(2, np.ones(4), np.zeros((4, 3))), {}) | changes


def read(kind, saved):
    return kind.read(saved, "state", Scope(sizes={"candidates": 3, "pairs": 2}))


def namespace_layout(*rows):
    return Layout(*rows, make=by_keywords(SimpleNamespace))


def test_an_object_is_saved_under_its_keys_and_comes_back_with_its_own_arrays():
    saved = saved_tally()
    assert list(saved) == ["bets", "weights", "scores"]
    tally = read(TALLY, saved)
    assert tally.n_bets == 2
    assert np.array_equal(tally.step_scores, saved["scores"])
    assert not np.shares_memory(tally.step_scores, saved["scores"])


def test_a_new_field_of_a_real_class_is_one_declaration():
    cubes = Field("cubes", Floats(("pairs",)), "sum_of_cubes")
    layout = Layout(*DEPENDENCE.rows, cubes, make=DEPENDENCE.make)
    sums = Dependence(2)
    sums.sum_of_cubes = np.array([1.0, 8.0])

    saved = layout.write(sums, {})
    assert read(layout, saved).sum_of_cubes.tolist() == [1, 8]
    with pytest.raises(Damaged, match=r"cubes has shape \(3,\), not \(2,\)"):
        read(layout, saved | {"cubes": np.zeros(3)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": [1.0] * 4}, "state.weights has the wrong type"),
        ({"weights": np.ones(4, dtype=int)}, "state.weights has the wrong type"),
        ({"weights": -np.ones(4)}, "state.weights has a value outside 0 to inf"),
        ({"weights": np.full(4, np.nan)}, "state.weights has a value outside 0 to inf"),
        ({"scores": np.zeros((5, 3))}, "state.scores has shape (5, 3), not (4, 3)"),
        ({"scores": np.zeros((4, 2))}, "state.scores has shape (4, 2), not (4, 3)"),
        ({"scores": np.zeros(4)}, "state.scores has shape (4,), not ('steps', "),
        ({"bets": True}, "state.bets is not a whole number from 0 to"),
        ({"bets": 5}, "state.bets exceed the steps"),
        ({"extra": 1}, "state has the unknown key 'extra'"),
    ],
)
def test_the_error_names_the_key_and_the_rule(changes, message):
    with pytest.raises(Damaged) as error:
        read(TALLY, saved_tally(**changes))
    assert str(error.value).startswith(message)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        (kinds.AsIs(dict), {}, []),
        (kinds.AsIs(str), "a", 1),
        (kinds.Flag(), True, 1),
        (kinds.Label(), ("a", 1), ["a"]),
        (kinds.Choice(("a", "b")), "a", "c"),
        (kinds.Whole(most="candidates"), 3, 4),
        (kinds.Place("candidates"), 2, 3),
        (kinds.Number(least=1), 1.0, np.inf),
        (kinds.Number(finite=False), np.inf, 10**400),
        (kinds.Integers((1,), most="pairs"), np.array([2]), np.array([3])),
        (kinds.DistinctPlaces("candidates"), np.array([2, 0]), np.array([2, 2])),
        (kinds.DistinctPlaces(ascending=True), np.array([0, 2]), np.array([2, 0])),
        (kinds.Parts(kinds.AsIs(str), "pairs"), ["a", "b"], ["a", 2]),
        (kinds.Labels("pairs"), ["a", 2], ["a"]),
        (kinds.ByCandidate(kinds.AsIs(str)), [None, "a", None], [None, 1, None]),
        (kinds.OrNone(kinds.AsIs(str)), None, 1),
        (kinds.OnlyIf(lambda scope: True, kinds.AsIs(str)), "a", None),
        (kinds.OnlyIf(lambda scope: False, kinds.AsIs(str)), None, "a"),
        (kinds.held_as(tuple, Floats((1,))), np.array([0.5]), (0.5,)),
    ],
)
def test_each_kind_saves_again_what_it_read_and_refuses_the_rest(kind, good, bad):
    np.testing.assert_equal(kind.write(read(kind, good), {"candidates": 3}), good)
    with pytest.raises(Damaged, match=r"^state"):
        read(kind, bad)


def test_a_missing_field_is_damage_unless_it_has_a_default():
    with pytest.raises(Damaged, match=r"state\.lag is missing"):
        read(namespace_layout(Field("lag", Whole(), "lag")), {})
    layout = namespace_layout(Field("lag", Whole(), "lag", default=7))
    assert read(layout, {}).lag == 7
    assert read(layout, {"lag": 1}).lag == 1


def test_a_default_may_depend_on_a_size():
    def zeros(scope):
        return np.zeros(scope.sizes["pairs"])

    layout = namespace_layout(Field("sums", Floats(("pairs",)), "sums", default=zeros))
    assert read(layout, {}).sums.tolist() == [0, 0]


def test_each_part_binds_its_own_sizes_and_is_named_by_its_place():
    shorter = saved_tally(weights=np.ones(2), scores=np.zeros((2, 3)))
    assert len(read(kinds.Parts(TALLY), [saved_tally(), shorter])) == 2
    with pytest.raises(Damaged, match=r"state\[1\] is not a mapping"):
        read(kinds.Parts(TALLY), [saved_tally(), None])


def test_an_inline_attribute_shares_the_keys_and_sizes_of_its_owner():
    layout = namespace_layout(
        Inline("tally", TALLY, "tally"),
        Size("gaps", lambda scope: scope.sizes["steps"] - 1),
        Computed("gaps", Floats(("gaps",)), lambda s: np.diff(s.tally.step_weights)),
    )
    saved = layout.write(SimpleNamespace(tally=read(TALLY, saved_tally())), {})
    assert list(saved) == ["bets", "weights", "scores", "gaps"]
    assert list(vars(read(layout, saved))) == ["tally"]
    with pytest.raises(Damaged, match="gaps has shape"):
        read(layout, saved | {"gaps": np.zeros(4)})
