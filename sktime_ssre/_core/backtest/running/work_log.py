"""The record of how a candidate's forecasts were made, and at what cost."""

from __future__ import annotations

from dataclasses import dataclass, field

from sktime_ssre._core.backtest.data.stamps import FORM_LABELS, IndexForm


@dataclass(eq=False)
class WorkLog:
    """How a candidate's forecasts were made, and at what cost."""

    n_fits: int = 0
    #: The seconds spent in `fit` and `update`.
    fit_time: float = 0.0
    #: The seconds spent on everything else that forecasting took.
    predict_time: float = 0.0
    #: The ways in which forecasts were made, such as "refit" or "replay: ETS". The dict
    #: serves as a set that keeps them in the order of their first use.
    routes_used: dict[str, None] = field(default_factory=dict)
    #: Whether it had to be refitted where its parameters should have stayed fixed.
    refitted_instead: bool = False
    #: The form of the index that it works on, or None before its first forecast.
    index_form: IndexForm | None = None
    #: The fold, and the series' place, of each forecast that the fallback made for it.
    fallback_cells: list[tuple[int, int]] = field(default_factory=list)

    # The rest are about the latest `fit` or `update` only, so they are not saved.

    #: The calls of a model that were looked up in a cache, and those that were found.
    n_looked_up: int = 0
    n_found: int = 0
    #: Why the cache could not be written.
    cache_fault: str | None = None
    #: The first error after which the fallback forecast a whole fold.
    hidden_error: str | None = None
    #: What went wrong with both, where the fallback could not stand in either.
    fallback_error: str | None = None

    @property
    def route_taken(self) -> str:
        """How the forecasts were made, as in "refit, then update, in UTC"."""
        routes = ", then ".join(self.routes_used)
        return routes + FORM_LABELS[self.index_form or "stamps"]

    def note_way(self, way: str) -> None:
        """Record a way of forecasting, unless it has been used before."""
        self.routes_used[way] = None

    def hand_over_work(self) -> WorkLog:
        """Return the record so far, and count the fits and the time from zero again."""
        work = WorkLog()
        work.add(self)
        self.n_fits = self.n_looked_up = self.n_found = 0
        self.fallback_cells = []
        self.fit_time = self.predict_time = 0.0
        return work

    def add(self, other: WorkLog) -> None:
        """Add the record of some later work to this one."""
        self.n_fits += other.n_fits
        self.fit_time += other.fit_time
        self.predict_time += other.predict_time
        self.routes_used |= other.routes_used
        if other.fallback_cells:  # A new list, since copies of a runner share theirs.
            self.fallback_cells = self.fallback_cells + other.fallback_cells
        self.hidden_error = self.hidden_error or other.hidden_error
        self.fallback_error = self.fallback_error or other.fallback_error
        self.refitted_instead |= other.refitted_instead
        self.index_form = other.index_form or self.index_form
        self.add_cache_use(other)

    def add_cache_use(self, other: WorkLog) -> None:
        """Add only what another record says of the cache."""
        self.n_looked_up += other.n_looked_up
        self.n_found += other.n_found
        self.cache_fault = self.cache_fault or other.cache_fault
