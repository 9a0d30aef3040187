"""One candidate's walk through the folds."""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.models import (
    Policy,
    Request,
    ask,
    check_filling,
    conditions_on_update,
    filled_steps,
    rows_for,
    updates_exactly,
    uses,
)
from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.stamps import FORMS, in_a_right_form
from sktime_ssre._core.common import Array

_FIRST_BLOCK = 32


class Backtest:
    """What every candidate is asked to do."""

    def __init__(
        self, data: Dataset, folds: Folds, request: Request, policy: Policy, whole: bool
    ) -> None:
        self.data, self.folds, self.request, self.policy = data, folds, request, policy
        #: Whether every fold will be needed, so that there is no point in waiting.
        self.whole = whole
        self._forms: dict[str, Backtest] = {}

    def in_form(self, form: str) -> Backtest:
        """Return the same backtest, on another form of the time stamps."""
        if form != "stamps" and form not in self._forms:
            same = self.folds, self.request, self.policy, self.whole
            self._forms[form] = Backtest(self.data.in_form(form), *same)
        return self._forms.get(form, self)


@dataclass(eq=False)
class Effort:
    """How a candidate's forecasts were made, and at what cost."""

    n_fits: int = 0
    fit_time: float = 0.0
    predict_time: float = 0.0
    #: The ways in which forecasts were made, in order of first use.
    ways: dict[str, None] = field(default_factory=dict)
    #: Whether it had to be refitted where its parameters should have been fixed.
    refitted_instead: bool = False
    #: The form of the time stamps that it works on; None before its first forecast.
    form: str | None = None

    @property
    def route_taken(self) -> str:
        """How the forecasts were made, in words."""
        return ", then ".join(self.ways) + FORMS[self.form or "stamps"]

    def add(self, other: Effort) -> None:
        """Count in some further work."""
        self.n_fits += other.n_fits
        self.fit_time += other.fit_time
        self.predict_time += other.predict_time
        self.ways |= other.ways
        self.refitted_instead |= other.refitted_instead
        self.form = other.form or self.form


class Runner(Effort):
    """Makes a candidate's forecasts on demand, and never fits ahead of need.

    Forecasts that need no fit come in growing blocks. A failure waits behind the
    forecasts that precede it, so looking ahead cannot change the outcome.
    """

    def __init__(self, forecaster: Any, horizons: Array) -> None:
        self.forecaster, self.steps = forecaster, filled_steps(forecaster, horizons)
        super().__init__()
        self.seek(0)

    def seek(self, fold: int) -> None:
        """Start afresh at a fold, and free what was kept."""
        self.first = self.position = fold
        self.blocks: list[Array] = []
        self.failure: Exception | None = None
        self.model: Any = None
        #: Whether another runner holds the same model, which must then not change.
        self.shares_model = False
        #: The model's first and last row of data, its series, and its last when fitted.
        self.start = self.end = self.fitted_to = 0
        self.members: Any = None
        self.route: routes.Route | None = None
        self.block_size = _FIRST_BLOCK

    def copy(self) -> Runner:
        """Return a twin that goes on apart."""
        twin = copy(self)
        twin.ways, twin.blocks = dict(self.ways), list(self.blocks)
        twin.shares_model = True
        return twin

    def resume_route(self, policy: Policy) -> None:
        """Take up the route that serves the model, if there is one."""
        self.route = routes.find(self.forecaster, self._always_refits(policy))

    @property
    def ready(self) -> Array | None:
        """The next forecasts, (folds, parts, values); None if none is made yet."""
        return self.blocks[0] if self.blocks else None

    def consume(self, n_folds: int) -> None:
        """Drop forecasts that were used."""
        self.blocks[0] = self.blocks[0][n_folds:]
        if not len(self.blocks[0]):
            del self.blocks[0]

    def fill(self, backtest: Backtest) -> Runner:
        """Make the next block of forecasts, or all if all are needed."""
        groups: list[list[Array]] = []
        while self.position < len(backtest.folds) and (backtest.whole or not groups):
            began, fitting = perf_counter(), self.fit_time
            try:
                block = self._next_block_anyhow(backtest)
            except Exception as error:
                self.failure = error
                break
            self.predict_time += perf_counter() - began - (self.fit_time - fitting)
            self.position += len(block)
            if groups and groups[-1][0].shape[1:] == block.shape[1:]:
                groups[-1].append(block)
            else:
                groups.append([block])
        self.blocks += [np.concatenate(group) for group in groups]
        if self._always_refits(backtest.policy) and self.route is None:
            self.model = None
        return self

    def _always_refits(self, policy: Policy) -> bool:
        return not (policy.fixes_parameters or self._updates_itself(policy))

    def _updates_itself(self, policy: Policy) -> bool:
        exact = updates_exactly(self.forecaster) and policy.refit_every == 1
        return policy.strategy == "update" and (policy.trust_update or exact)

    def _next_block_anyhow(self, backtest: Backtest) -> Array:
        """Make a block on a right form of the index. A new form keeps the old fit."""
        kept = self.model is not None and backtest.policy.fixes_parameters
        window, tried = (self.start, self.fitted_to, self.members), [self.form]

        def attempt(form: str) -> Array:
            own = backtest.in_form(form)
            if form != tried[-1]:
                tried.append(form)
                self.model = None
                if kept:
                    self._fit(own, *window)
            return self._next_block(own)

        block, self.form = in_a_right_form(
            attempt, self.forecaster, backtest.data.index, self.form
        )
        return block

    def _next_block(self, backtest: Backtest) -> Array:
        folds, policy, fold = backtest.folds, backtest.policy, self.position
        origin = int(folds.origins[fold])
        members = backtest.data.members(origin, folds.horizons[-1])
        if not members:
            width = {"point": 1, "distribution": 2}.get(backtest.request.kind)
            parts = len(folds.horizons) * backtest.data.values.shape[1]
            return np.full((1, parts, width or len(backtest.request.levels)), np.nan)

        fixed = policy.strategy == "no-update_params"
        since = fold - self.first
        due = not fixed and since % policy.refit_every == 0
        stop = len(folds)
        if not fixed and policy.refit_every > 1:
            stop = min(stop, fold + policy.refit_every - since % policy.refit_every)
        if self.model is None or members != self.members:
            return self._fresh(backtest, members, stop)
        if policy.trust_update and (not due or policy.strategy == "update"):
            return self._updated(backtest, folds.starts[fold], due, "own update")
        if due and not self._always_refits(policy):
            if self._updates_itself(policy) and folds.starts[fold] == self.start:
                return self._updated(backtest, self.end + 1, True, "update")
            return self._fresh(backtest, members, stop)
        block = self._replayed(backtest, stop)
        if block is not None:
            return block
        if not due and conditions_on_update(self.forecaster):
            return self._updated(backtest, self.end + 1, False, "update")
        self.refitted_instead |= not due
        return self._fresh(backtest, members, stop)

    def _fit(self, backtest: Backtest, start: int, end: int, members: Any) -> None:
        if uses(self.forecaster, "requires-fh-in-fit"):  # format 1 filled more of them
            self.steps = filled_steps(self.forecaster, backtest.folds.horizons)
            check_filling(self.forecaster, backtest.folds.horizons, self.steps)
        self.start, self.end, self.fitted_to, self.members = start, end, end, members
        y, X = rows_for(self.forecaster, backtest.data, start, end, members)
        began, self.model = perf_counter(), None
        self.n_fits += 1
        self.model = self.forecaster.clone().fit(y, X=X, fh=self.steps.tolist())
        self.fit_time += perf_counter() - began

    def _fresh(self, backtest: Backtest, members: Any, stop: int) -> Array:
        """Fit a clone. Its own forecast vouches for a route, if there is one."""
        folds, policy, fold = backtest.folds, backtest.policy, self.position
        self._fit(backtest, int(folds.starts[fold]), int(folds.origins[fold]), members)
        own = self._forecast(backtest)

        refits = self._always_refits(policy)
        self.route = None
        if isinstance(backtest.data, OneSeries) and (refits or not policy.trust_update):
            self.resume_route(policy)
        block = self._replayed(backtest, stop, own)
        if block is None:
            self.ways["refit"] = None
        return own if block is None else block

    def _updated(
        self, backtest: Backtest, start: int, parameters: bool, way: str
    ) -> Array:
        self.end, began = int(backtest.folds.origins[self.position]), perf_counter()
        y, X = rows_for(self.forecaster, backtest.data, start, self.end, self.members)
        if self.shares_model:
            self.model, self.shares_model = deepcopy(self.model), False
        self.model.update(y, X=X, update_params=parameters)
        self.fit_time += perf_counter() - began
        self.ways[way] = None
        return self._forecast(backtest)

    def _forecast(self, backtest: Backtest) -> Array:
        data, horizons = backtest.data, backtest.folds.horizons
        X = None
        if uses(self.forecaster, "capability:exogenous"):
            X = data.future(self.end, self.steps, horizons[-1], self.members)
        # A model that was just fitted has the horizon, and checking it again is slow.
        fh = None if self.end == self.fitted_to else self.steps.tolist()
        values, labels = ask(self.model, backtest.request, fh, X, data.variables)
        values = data.arrange(values, labels, self.end, self.steps, horizons)
        return values.reshape(1, -1, values.shape[-1])

    def _replayed(
        self, backtest: Backtest, stop: int, own: Array | None = None
    ) -> Array | None:
        """Return a block by the route; None, and give the route up, if it cannot."""
        if self.route is None:
            return None
        assert isinstance(backtest.data, OneSeries)
        size = len(backtest.folds) if backtest.whole else self.block_size
        self.block_size = min(4 * self.block_size, len(backtest.folds) + _FIRST_BLOCK)
        refits = self._always_refits(backtest.policy)
        name = f"{'closed form' if refits else 'replay'}: {self.route.name}"
        try:
            block = routes.replay(
                self.route,
                self.model,
                backtest.data,
                backtest.folds,
                range(self.position, min(self.position + size, stop)),
                None if refits else (self.start, self.fitted_to),
                backtest.request,
                self.steps,
            )
            if own is not None:
                routes.check(
                    block, own, backtest.data.values[self.start : self.end + 1]
                )
        except routes.GaveUp as reason:
            # One reason is enough, though the route is tried again after each fit.
            if not any(way.startswith(f"{name} gave up") for way in self.ways):
                self.ways[f"{name} gave up ({reason})"] = None
            self.route = None
            return None
        self.ways[name] = None
        return block
