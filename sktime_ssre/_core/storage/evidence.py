"""The layouts of the evidence rules and of the change detector.

They need "options" and the size "pairs", and the rules need the score's "root". Each
object is started for no pairs at all, and gets its size from the arrays in the file.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence import calibrated, guarded
from sktime_ssre._core.evidence.base import HUGE, WARM_UP, Projection, Rule
from sktime_ssre._core.evidence.change import ChangeDetector
from sktime_ssre._core.evidence.dependence import Dependence, LocalDependence
from sktime_ssre._core.evidence.paper_rules import RankAverage, ScoreRatio, sorted_run
from sktime_ssre._core.evidence.stake_units import (
    StakeUnits,
    UsualStakeUnits,
    log_if_positive,
)
from sktime_ssre._core.storage.fields import (
    Attributes,
    Check,
    Computed,
    Data,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
    by_setting,
    set_attributes,
)
from sktime_ssre._core.storage.kinds import (
    Floats,
    Integers,
    Number,
    OneOf,
    OnlyIf,
    OrNone,
    Whole,
)


def allows_for_dependence(scope: Scope) -> bool:
    """Tell whether the options have the evidence tempered for autocorrelation."""
    return scope["options"].dependence == "auto"


def _blank_rule(scope: Scope) -> Rule:
    return scope["options"].new_rule(0, scope["root"])


SCALE = Layout(
    Field("largest_stake", Floats(("pairs",), least=0)),
    Field("last_size", Floats(("pairs",), least=0), "last_magnitude"),
    make=by_setting(lambda scope: StakeUnits(0)),
)


def _zeros(*shape: int) -> Callable[[Scope], Array]:
    """Return the default of a field that has zeros of some shape for each pair."""
    return lambda scope: np.zeros((scope.sizes["pairs"], *shape))


def _one_stake(scope: Scope) -> Array:
    return (scope["largest_stake"] > 0).astype(float)


def _log_of_largest_stake(scope: Scope) -> Array:
    return log_if_positive(scope["largest_stake"])


def _logs_are_in_range(scope: Scope) -> bool:
    """Tell whether the geometric mean of the stakes is a positive float."""
    with np.errstate(all="ignore"):
        means = np.exp(scope["log_stakes"] / np.maximum(scope["n_stakes"], 1))
    return bool(((means > 0) & (means < np.inf)).all())


def _largest_loss_at_most(scope: Scope) -> Array:
    """Return the largest stake if only scores were known, and otherwise zero."""
    return np.where(scope["score"].has_stakes, 0, scope["largest_stake"])


_BY_PAIR = Floats(("pairs",))
_SIZE_BY_PAIR = Floats(("pairs",), least=0)

# An earlier file is taken to have seen one stake, which was its largest.
USUAL_SCALE = Layout(
    *SCALE.rows,
    Field("n_stakes", _SIZE_BY_PAIR, "n_positive", default=_one_stake),
    Field("log_stakes", _BY_PAIR, "log_total", default=_log_of_largest_stake),
    Check("log_stakes", "are not those of stakes", _logs_are_in_range),
    Field("largest_loss", _SIZE_BY_PAIR, default=_largest_loss_at_most),
    make=by_setting(lambda scope: UsualStakeUnits(0)),
)


# The guarded rule

GUARD = Layout(
    Field("count", Whole(), "n_bets"),
    Field("overlap", Number(least=1)),
    Field("first", Floats(("pairs",), least=-HUGE, most=HUGE), "first_difference"),
    Field("last", Floats(("pairs",), least=-HUGE, most=HUGE), "last_difference"),
    Field("sums", Floats(("pairs", 6))),
    make=by_setting(
        lambda scope: guarded.Guard(0, allows_for_dependence(scope), scope["root"])
    ),
)


def _new_guard(scope: Scope) -> Data:
    return GUARD.write(guarded.Guard(scope.sizes["pairs"], False, None), {})


GUARDED = Layout(
    Inline("scale", USUAL_SCALE),
    Field("log_wealth", Floats(("pairs", len(guarded.RATES)))),
    Field("count", Whole(), "n_staked_steps"),
    Field("staked", Floats(("pairs",)), "stake_total"),
    Field("guard", GUARD),
    Field("capped_guard", GUARD, default=_new_guard),
    Field("rival_largest", _SIZE_BY_PAIR, default=_zeros()),
    Field("rival_smallest", Floats(("pairs",), most=0), default=_zeros()),
    make=by_setting(_blank_rule),
)


# The calibrated rule

DEPENDENCE = Layout(
    Field("count", Whole(), "n_steps"),
    Field("first", Floats(("pairs",)), "first_difference"),
    Field("last", Floats(("pairs",)), "last_difference"),
    Field("total", Floats(("pairs",)), "shifted_total"),
    Field("squares", Floats(("pairs",), least=0), "shifted_squares"),
    Field("jumps", Floats(("pairs",), least=0), "squared_changes"),
    make=by_setting(lambda scope: Dependence(0)),
)

CALIBRATED = Layout(
    Inline("scale", SCALE),
    Field("log_wealth", Floats(("pairs", len(calibrated.RATES)))),
    Field("tau", Floats(("pairs",), least=1)),
    Field("dependence", OnlyIf(allows_for_dependence, DEPENDENCE)),
    make=by_setting(_blank_rule),
)


# The paper's rules


def _n_omegas(scope: Scope) -> int:
    """Return the number of learning rates that the options give each pair."""
    return scope["options"].new_rule(0, scope["root"]).omega.shape[1]


def _pilot_is_in_order(scope: Scope) -> bool:
    """Tell whether the pilot is over, or else omega="auto" is still warming up."""
    pilot = scope["pilot"]
    if pilot is None:
        return True
    return scope["options"].omega == "auto" and pilot.shape[1] < WARM_UP


def _run_lengths(rule: RankAverage) -> Array:
    """Return the lengths of the sorted runs, which are the same for every pair."""
    runs_of_a_pair = rule.runs[0] if rule.runs else ()
    return np.array([len(run[0]) for run in runs_of_a_pair], dtype=int)


def _joined_runs(rule: RankAverage) -> Array:
    """Return each pair's sorted runs end to end, with shape (n_pairs, n_values)."""
    joined = np.empty((len(rule.runs), _run_lengths(rule).sum()))
    for pair, runs in enumerate(rule.runs):
        if runs:
            joined[pair] = np.concatenate([run[0] for run in runs])
    return joined


def _runs_are_cut_rightly(scope: Scope) -> bool:
    """Tell whether the runs cover the values, each at most half the one before."""
    lengths = scope["run_lengths"]
    are_halving = (2 * lengths[1:] <= lengths[:-1]).all()
    return are_halving and lengths.sum() == scope.sizes["run_values"]


def _make_rank_average(attributes: Attributes, scope: Scope) -> Rule:
    """Return the rule with its runs, whose tail sums are not saved but made again."""
    rule = set_attributes(_blank_rule(scope), attributes)
    assert isinstance(rule, RankAverage)
    rule.count = scope.sizes["run_values"]
    rule.runs = []
    run_ends = scope["run_lengths"].cumsum()
    with np.errstate(all="ignore"):
        for values, omegas in zip(scope["runs"], scope["omega"], strict=True):
            # The piece after the last run's end is empty.
            pieces = np.split(values, run_ends)[:-1]
            runs = tuple(sorted_run(piece, omegas[:, None]) for piece in pieces)
            rule.runs.append(runs)
    return rule


SCORE_RATIO = Layout(
    Size("omegas", _n_omegas),
    Field("omega", Floats(("pairs", "omegas"), least=0)),
    Field("pilot", OrNone(Floats(("pairs", None)))),
    Check("pilot", "should have ended", _pilot_is_in_order),
    Field("delta", Floats(("pairs",))),
    make=by_setting(_blank_rule),
)

RANK_AVERAGE = Layout(
    *SCORE_RATIO.rows,
    Computed("runs", Floats(("pairs", "run_values")), _joined_runs),
    Computed("run_lengths", Integers((None,), 1, "run_values"), _run_lengths),
    Check("runs", "are cut wrongly", _runs_are_cut_rightly),
    Field("log_total", Floats(("pairs", "omegas"))),
    make=_make_rank_average,
)


# Any rule

#: The running sums of any rule. The options say which rule it is.
RULE = OneOf(
    {
        guarded.Guarded: GUARDED,
        calibrated.Calibrated: CALIBRATED,
        ScoreRatio: SCORE_RATIO,
        RankAverage: RANK_AVERAGE,
    },
    saved_class=lambda saved, scope: scope["options"].rule_type,
)


PROJECTION = Layout(
    Field("weights", Floats(("rates",), least=0, most=1)),
    Field("exponents", Floats(("pairs", "rates"))),
    Field("guard", OrNone(GUARD), "limit"),
    make=by_keywords(Projection),
)


# The change detector, whose pairs are the champion with each challenger

LOCAL_DEPENDENCE = Layout(
    Field("recent", Floats(("pairs", 5), nan=True)),
    Field("near", Floats(("pairs",), least=0)),
    Field("far", Floats(("pairs",), least=0)),
    make=by_setting(lambda scope: LocalDependence(0)),
)


def _new_local_dependence(scope: Scope) -> Data | None:
    if not allows_for_dependence(scope):
        return None
    return LOCAL_DEPENDENCE.write(LocalDependence(scope.sizes["pairs"]), {})


_N_RATES = len(calibrated.RATES)
_WEALTH = Floats(("pairs", _N_RATES), least=0)
_ANY_DEPENDENCE = OnlyIf(allows_for_dependence, LOCAL_DEPENDENCE)

DETECTOR = Layout(
    Inline("scale", USUAL_SCALE),
    Field("wealth", _WEALTH),
    Field("richest", _WEALTH, default=_zeros(_N_RATES)),
    Field("totals", Floats(("pairs", _N_RATES, 4)), default=_zeros(_N_RATES, 4)),
    Field("tau", Floats(("pairs",), least=1)),
    Field("dependence", _ANY_DEPENDENCE),
    Field("wild_dependence", _ANY_DEPENDENCE, default=_new_local_dependence),
    make=by_setting(lambda scope: ChangeDetector(0, False)),
)
