"""The parts of docstrings that several entry points share, each written once.

In a docstring under `@described`, a line that holds only one of these is replaced:

``{beta}``
    The whole entry of a parameter or an attribute, with this entry point's default.
``{beta.text}``
    Only its description, for an entry point that gives its own type or adds to it.
``{decision_options}``
    The entries of all decision options that the docstring does not have itself.

That happens on import, so `help()` shows the full text. So does the site, by way of
docs/runtime_docstrings.py.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TypeVar

from sktime_ssre._core.decision.options.groups import DecisionOptions

EntryPoint = TypeVar("EntryPoint", bound=Callable[..., object])

_DECISION_OPTIONS = """
evidence : str
    The rule that turns score differences into e-values. "calibrated" decides less
    often, but also protects a candidate that is no worse only on running average.
    "score_ratio" and "rank_average" are the paper's, whose validity depends on the
    units of y.
omega : float, sequence of float or "auto"
    The learning rates of the paper's rules: by default 1 for "score_ratio" and
    (1/4, 1/2, 1) for "rank_average". With "auto", a selector sets them from a pilot
    backtest inside the first training window. Elsewhere the first 20 steps set them,
    and add no evidence.
beta : float or pair of float
    The risk. A candidate is dropped at an e-value of ``(1 - beta) / beta``, so a
    best one is dropped with chance at most ``beta / (1 - beta)``. For two
    candidates, a pair gives the risks of wrongly choosing the first and the second.
benchmark : str
    The candidate that is used, alone, unless it is shown to be worse than another. A
    near tie under `tolerance` keeps it.
min_steps : int
    No candidate is dropped before this step. Steps without an outcome count too. The
    risk covers only a candidate that is no worse at each step, so on seasonal data set
    this to a whole season. By default there is no wait, except that the default rule
    waits for a whole day of outcomes on time stamps that are finer than a day.
stop_early : bool
    If False, score every candidate on all steps, choose the lowest mean score, and
    judge by the last step's evidence.
tolerance : float
    Drop a candidate once it is shown not to beat the others by this share of the
    score, so that near ties end.
simultaneous : bool
    Make the risk cover all tied-best candidates at once, not each alone.
dependence : {"auto", "none"}
    Whether to hold the evidence back when score differences are autocorrelated.
support : pair of float
    Known limits of y, such as ``(0, 1)``. At horizon 1 alone, they make
    the guarantee exact.
final_test : bool
    Declare, before looking, that this window is the last. The risk is then spent on
    one test of the whole window's mean score, which decides far more often than the
    e-values do, and the candidates get p-values and intervals. Looking again at a
    longer window spends the risk again.
"""

_OTHER_PARAMETERS = """
scoring : str, metric or callable, default="squared_error"
    "squared_error", "absolute_error", "wape", "mase", "rmsse", "smape", "wql",
    "interval_score", "wis", "crps", "log_score", "brier", "log_loss" or "qlike";
    an sktime, skpro or scikit-learn metric, or its name; an `IntervalScore`; or a
    function of ``(y_true, y_pred)`` that gives each row's loss, or their mean. The
    selectors also take any sktime scorer of point forecasts, and call it on whole
    folds.
test_size : float or int
    Without `cv`, the share or the number of the last observations to test on.
strategy : {"update", "refit", "no-update_params"}
    "update": forecasts and parameters follow the data, by the candidate's
    ``update`` where that is known to be right, else by a fresh fit. "refit": always
    a fresh fit. "no-update_params": parameters stay fixed and forecasts follow the
    data; a candidate that cannot do so is refitted, with a warning.
refit_every : int
    Re-estimate every so many folds, with fixed parameters between.
trust_update : bool
    Call each candidate's own ``update``, as sktime's ``evaluate`` does. For most
    forecasters that gives stale forecasts.
weights : Series or callable
    Nonnegative weights, known at the cutoff. A Series is matched by label: by target
    time, by series, or by both. A function of ``(y_so_far, first_target_time)`` gives
    the weight of a whole fold.
monitor : float
    After the decision, keep the other candidates running in `update`, and switch when
    the winner has become worse. False switches are at least this many folds apart,
    on average.
backend_params : dict
    Passed to the backend.
verbose : int
    If positive, show a progress bar, with how much came from any `memory`.
combine : bool
    Forecast with the weighted mean of the confidence set, not with the leader
    alone. Quantiles and intervals are the weighted means of the members'.
order : {"time", "random", "random_folds"}
    "time" asks whether a lead is real. "random" asks who would win the full
    backtest, and finds out from a random sample of its cells. A cell is one fold of
    one series. It saves most on large panels of local models. "random_folds" asks the
    same, but draws whole folds of a pool, and so saves the fits of global models.
random_state : int or numpy generator
    Sets the random order.
return_data : bool
    Keep the backtest's forecasts, in ``backtest_``.
fallback : sktime forecaster
    A local forecaster for any series that a candidate cannot forecast, because it is
    too short, fails, or gets a value that is not finite. The candidate is scored on
    the fallback's forecast there, and ``predict`` delivers it.
retire_after : int
    A series of a panel that has no outcome in the last so many periods is not
    forecast until it has new rows. Trailing empty values then count as missing rows.
memory : str, Path or joblib.Memory
    A folder that keeps the backtest's forecasts as they are finished, so that a search
    which is run again fits only what is new. Trust it as you would a pickle.
time_limit : float
    The seconds after which `fit` or `update` starts no new step of the backtest. The
    step in progress and the leader's final fit come on top.
intervals : {"backtest"}
    Take quantiles, intervals and variances from the errors of the backtest, whatever
    the winner can do itself. The series of a panel share their scaled errors. The
    winner is run on any folds that it lacks, and the quantiles keep to `support`.
"""

_ATTRIBUTES = """
decided_ : bool
    Whether the evidence ruled out every other candidate.
n_steps_ : int
    The steps used: folds, or cells under ``order="random"``.
confidence_set_ : list of str
    The candidates that are not ruled out.
e_values_ : DataFrame
    The evidence *against* each candidate, by first target time.
scores_ : DataFrame
    The proper score of each candidate, by first target time.
result_ : SelectionResult
    The result, with ``summary()`` and ``plot()``.
combination_ : Series
    With `combine`: each member's weight, by name.
switches_ : DataFrame
    With `monitor`: the time and the reason of each switch.
fallbacks_ : Series
    With `fallback`: why it serves each series that it does, by the series' key.
retired_ : list
    With `retire_after`: the keys of the series that are not forecast.
backtest_ : DataFrame
    With `return_data`: a row for each series, cutoff and target time that was tested,
    in statsforecast's layout, which `compare_backtests` reads. A candidate's columns
    are empty where it had left.
selection_ : DataFrame
    On a panel with ``pool=False``: a row per series. The frames above then gain the
    series' levels, and the other attributes become Series.
"""

_PARAGRAPHS = """
several_metrics : paragraph
    Of a list or a dict of metrics, the first is raced. The others are only reported,
    so they need not be proper: ``MeanBias()`` and ``EmpiricalCoverage()`` will do.
final_test_on_the_way : paragraph
    Under `stop_early`, candidates are still dropped on the way, but only at four times
    the usual boundary, and not within the calendar's first season. `update` then only
    moves the winner on.
method : paragraph
    With ``D`` one candidate's score less another's, the e-value against the first is at
    most the wealth ``prod(1 + f * D / c)`` of a bet on its being worse, averaged over
    rates ``f``. ``c`` is the most that a step so far could have lost. By Ville's
    inequality, the e-value against a candidate that is no worse ever reaches
    ``(1 - beta) / beta`` with chance at most ``beta / (1 - beta)``, whenever the test
    stops. The result's ``guarantee`` says whether that is proven for the score and the
    horizons in use, or measured.
"""

_ENTRY = re.compile(r"^(\w+) : (.+)\n((?: {4}.+\n)+)", re.MULTILINE)
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)(\.text)?\}$", re.MULTILINE)
_ALL_ENTRIES = _DECISION_OPTIONS + _OTHER_PARAMETERS + _ATTRIBUTES + _PARAGRAPHS
#: The type and the description of each entry, by its name.
_ENTRIES = {
    name: (kind, textwrap.dedent(text).rstrip())
    for name, kind, text in _ENTRY.findall(_ALL_ENTRIES)
}


def described(entry_point: EntryPoint) -> EntryPoint:
    """Fill in the placeholders of a public function's or class's docstring."""
    docstring = entry_point.__doc__
    if docstring is None:  # Python was run with -OO
        return entry_point
    defaults = {option.name: option.default for option in fields(DecisionOptions)}
    for name, parameter in inspect.signature(entry_point).parameters.items():
        defaults[name] = parameter.default
    unlisted_options = [
        name
        for name in DecisionOptions.names()
        if not re.search(rf"^ *{name} : ", docstring, re.MULTILINE)
    ]

    def filled(placeholder: re.Match[str]) -> str:
        indent, name, wants_text_only = placeholder.groups()
        if name == "decision_options":
            text = "\n".join(_entry(option, defaults) for option in unlisted_options)
        elif wants_text_only:
            _, text = _ENTRIES[name]
        else:
            text = _entry(name, defaults)
        return textwrap.indent(text, indent)

    entry_point.__doc__ = _PLACEHOLDER.sub(filled, docstring)
    return entry_point


def _entry(name: str, defaults: Mapping[str, object]) -> str:
    """Return a numpydoc entry. A parameter's gets its default, unless it shows one."""
    kind, text = _ENTRIES[name]
    if name in defaults and "default=" not in kind:
        shown = repr(defaults[name]).replace("'", '"')
        kind += ", optional" if defaults[name] is None else f", default={shown}"
    return f"{name} : {kind}\n{textwrap.indent(text, '    ')}"
