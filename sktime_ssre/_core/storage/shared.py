"""What several layouts save: the candidates, the options, and a race's record.

The rows of a record, which a race and a result both have, need "candidates".
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.decision.options.groups import DecisionOptions, OptionGroup
from sktime_ssre._core.decision.race.final_test import FinalTest
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.seasons import ENDLESS, Wait
from sktime_ssre._core.storage.damage import Damaged, blaming
from sktime_ssre._core.storage.fields import (
    Check,
    Data,
    Field,
    Inline,
    Kind,
    Layout,
    Scope,
    Size,
    Sizes,
    as_mapping,
    by_keywords,
    refuse_unknown_keys,
)
from sktime_ssre._core.storage.kinds import (
    LARGEST_FLOAT,
    AsIs,
    ByCandidate,
    DistinctPlaces,
    Flag,
    Floats,
    Integers,
    Labels,
    Number,
    OnlyIf,
    OrNone,
    Whole,
    held_as,
)


class CandidateNames(Kind):
    """A tuple of different names, which sets the size "candidates"."""

    def write(self, value: Sequence[Hashable], sizes: Sizes) -> list[Hashable]:
        """Return the names as a list."""
        sizes["candidates"] = len(value)
        return list(value)

    def read(self, saved: object, path: str, scope: Scope) -> tuple[Hashable, ...]:
        """Return the names as a tuple."""
        names = Labels().read(saved, path, scope)
        are_different = len(set(names)) == len(names)
        if not (are_different and 1 <= len(names) <= MAX_CANDIDATES):
            raise Damaged(f"{path} are not 1 to {MAX_CANDIDATES} different names")
        scope.sizes["candidates"] = len(names)
        return tuple(names)


@dataclass(frozen=True)
class OptionsByName(Kind):
    """A group of options, saved by their public names and checked by the group.

    An option that a file lacks came after that file, and gets its default.
    """

    group: type[OptionGroup]

    def write(self, value: OptionGroup, sizes: Sizes) -> Data:
        """Return a mapping of the options."""
        return value.by_name()

    def read(self, saved: object, path: str, scope: Scope) -> OptionGroup:
        """Return the group of options."""
        data = as_mapping(saved, path)
        with blaming(f"{path}.*"):
            options = self.group.picked_from(data)
        refuse_unknown_keys(data, options.by_name(), path)
        return options


class OptionsOfCandidates(OptionsByName):
    """The `DecisionOptions`, which must suit the "candidates" before them."""

    def __init__(self) -> None:
        super().__init__(DecisionOptions)

    def read(self, saved: object, path: str, scope: Scope) -> DecisionOptions:
        """Return the options."""
        options = super().read(saved, path, scope)
        assert isinstance(options, DecisionOptions)
        with blaming(path):
            return options.checked_for(scope["candidates"])


SCHEDULE = Layout(
    Field("horizons", held_as(tuple, DistinctPlaces(ascending=True))),
    Check("horizons", "must lie ahead", lambda scope: 0 not in scope["horizons"]),
    Field("step", OnlyIf(lambda scope: scope["horizons"], Whole(least=1)), "stride"),
    Field("overlap", Whole(least=1)),
    Field("target_overlap", Number(least=1)),
    Field("times_per_fold", Number(least=1)),
    make=by_keywords(Schedule),
)

# A race and a result hold these in different forms, so each declares its own fields.
STEP_WEIGHTS = Floats(("steps",), least=0, most=LARGEST_FLOAT)
STEP_LOG_E_VALUES = Floats(("steps", "candidates"))
STEP_SCORES = Floats(("steps", "candidates"), -LARGEST_FLOAT, LARGEST_FLOAT, nan=True)
TIME_SCORES = Floats((None, "candidates"), nan=True)
BY_CANDIDATE = Floats(("candidates",))
EXIT_STEPS = ByCandidate(Whole(most="steps"))

_ONE_GROUP_OF_PAIRS = (1, "candidates", "candidates")

FINAL_TEST = Layout(
    Field("mean_scores", Floats(_ONE_GROUP_OF_PAIRS, nan=True)),
    Field("p_values", Floats(_ONE_GROUP_OF_PAIRS, least=0, most=1)),
    Field("lowest_gaps", Floats(_ONE_GROUP_OF_PAIRS, nan=True)),
    Field("n_times", Integers(_ONE_GROUP_OF_PAIRS, least=0)),
    Field("n_blocks", Integers(_ONE_GROUP_OF_PAIRS, least=0)),
    Field(
        "p_values_with_crisis",
        Floats(_ONE_GROUP_OF_PAIRS, least=0, most=1),
        default=lambda scope: scope["p_values"],
    ),
    make=by_keywords(FinalTest),
)

WAIT = Layout(
    Field("ends", Floats((1,))),
    Field("n_steps", Integers((1,), least=0, most=ENDLESS)),
    make=by_keywords(Wait),
)
_NO_WAIT = WAIT.write(Wait.of(1, waits=False), {})

_ANY_FINAL_TEST = OnlyIf(lambda scope: scope["options"].final_test, OrNone(FINAL_TEST))


#: The rows that both share. They need the size "steps", and set "racing" and "pairs".
RECORD = (
    Inline("schedule", SCHEDULE),
    Field("n_bets", Whole()),
    Field("omega", OrNone(held_as(tuple, Floats((None,), least=0)))),
    Check("omega", "is empty", lambda scope: scope["omega"] != ()),
    Field("pilot_shows_rate", OrNone(Flag()), default=None),
    Field("racing", DistinctPlaces("candidates", "racing", ascending=True)),
    Size("pairs", lambda scope: math.perm(scope.sizes["racing"], 2)),
    Field("early_stakes", Floats(("candidates", "candidates"), 0)),
    Field("failures", ByCandidate(AsIs(str))),
    Field("wait", WAIT, default=_NO_WAIT),
    Field("final", _ANY_FINAL_TEST, default=None),
)
