"""What a contest has found, in the form of fitted attributes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sktime.exceptions import FitFailedWarning

from sktime_ssre._comparison.result import SelectionResult
from sktime_ssre._data import show
from sktime_ssre._forecasters.contest import Contest
from sktime_ssre._forecasters.setup import Setup

Notice = tuple[str, type[Warning]]


class Outcome:
    """A contest's tables and warnings. Workers build it, so that it is parallel too."""

    def __init__(self, setup: Setup, contest: Contest) -> None:
        self.contest = contest
        standing, best, watch = contest.standing(setup), contest.best, contest.watch
        failures = {**standing.failures, **(watch.failures if watch else {})}
        doubt = standing.omega_warning()
        self.switches = list(_switches(setup, contest))
        notes = [note for note in (setup.metric.caveat, doubt) if note]
        if self.switches:
            notes.append(
                f"Monitoring has since switched to '{setup.names[best]}', at "
                f"{show(self.switches[-1][0])}; see switches_."
            )
        score = setup.metric.score
        self.result = SelectionResult(
            standing,
            contest.judge.guarantee(contest.race),
            (score.name, score.functional),
            contest.times(0),
            contest.times(-1),
            notes,
        )
        self.best_forecaster = setup.forecasters[best].clone()
        if contest.winner is not None:
            self.best_forecaster = contest.winner.models[-1]
        self.best_score = _own_score(setup, contest, best)
        self.table = _table(setup, contest, self.result, failures)
        self.notices = list(_notices(setup, contest, failures, doubt))
        #: The log e-value for "the winner is not the best": the weakest rival's.
        rivals = [i for i in standing.order[1:] if i not in standing.failures]
        self.log_e = contest.race.shown[rivals].min() if rivals else 0.0


def _own_score(setup: Setup, contest: Contest, candidate: int) -> float:
    where = contest.race, contest.data, contest.folds
    return contest.own_metric.value(setup.metric, *where, candidate, setup.by_fold)


def _table(
    setup: Setup, contest: Contest, result: SelectionResult, failures: dict[int, str]
) -> pd.DataFrame:
    base, runners = result.candidates, contest.runners
    failed = np.isin(np.arange(len(runners)), list(failures))
    columns = {"name": list(setup.names), **{c: base[c].array for c in base}}
    columns["status"] = np.where(failed, "failed", base["status"])
    scores = {"mean_score": base["mean_score"].to_numpy(copy=True)}
    if setup.by_fold:
        own = np.array([_own_score(setup, contest, i) for i in range(len(runners))])
        scores[f"mean_test_{setup.metric.name}"] = own
    for values in scores.values():
        values[list(contest.race.failures)] = setup.error_score
    folds = np.maximum(base["n_steps"].to_numpy(), 1)
    if contest.watch is not None:
        folds = folds + contest.watch.n_steps
    return pd.DataFrame(
        {
            **columns,
            **scores,
            "route": [runner.route_taken for runner in runners],
            "n_fits": [runner.n_fits for runner in runners],
            "mean_fit_time": [runner.fit_time for runner in runners] / folds,
            "mean_pred_time": [runner.predict_time for runner in runners] / folds,
            "error": pd.Series(
                [failures.get(i) for i in range(len(runners))], dtype=object
            ),
        }
    )


def _switches(setup: Setup, contest: Contest) -> Iterator[tuple[Any, ...]]:
    """Yield (time, from, to, statistic, reason) for each change of champion."""
    watch = contest.watch
    for step, old, new, statistic in watch.switches if watch else ():
        assert watch is not None
        reason = f"'{setup.names[old]}' " + (
            watch.failures[old]
            if np.isnan(statistic)
            else f"has become worse than '{setup.names[new]}': the change statistic "
            f"reached {statistic:.4g}, against monitor={setup.monitor:g}."
        )
        time = contest.times(-1)[contest.watched_from + step - 1]
        yield time, setup.names[old], setup.names[new], statistic, reason


def _notices(
    setup: Setup, contest: Contest, failures: dict[int, str], doubt: str | None
) -> Iterator[Notice]:
    whose = "" if contest.key is None else f"Series {contest.key!r}: "
    for i, reason in failures.items():
        message = f"{whose}Candidate {setup.names[i]!r} is withdrawn. It {reason}"
        yield message, FitFailedWarning
    pairs = zip(setup.names, contest.runners, strict=True)
    for name in (name for name, runner in pairs if runner.refitted_instead):
        yield (
            f"Candidate {name!r} is not known to follow new data with fixed "
            "parameters, so it is refitted at each step. Pass trust_update=True to "
            "call its own update instead.",
            UserWarning,
        )
    if doubt:
        yield whose + doubt, UserWarning
