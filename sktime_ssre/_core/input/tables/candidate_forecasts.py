"""Find a table's candidates, their forecasts, and the metric that judges them."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, counted
from sktime_ssre._core.input.tables.account import TableAccount, listed
from sktime_ssre._core.input.tables.forecast_blocks import (
    MEMBER,
    POINT,
    Block,
    Kind,
    kind_in_words,
)
from sktime_ssre._core.input.tables.metric_choice import (
    MetricChoice,
    candidates_with_values,
    choose_metric,
)
from sktime_ssre._core.input.tables.other_columns import holds_row_numbers
from sktime_ssre._core.input.tables.roles import ColumnRoles, find_free_columns
from sktime_ssre._core.input.tables.tall import TallForecasts
from sktime_ssre._core.input.tables.tidying import TidyTable
from sktime_ssre._core.input.tables.wide import WideForecasts
from sktime_ssre._core.scores.columns import listed_scorings
from sktime_ssre._core.scores.resolve import resolve, resolve_to_report


class CandidateForecasts(NamedTuple):
    """The forecasts that are to be scored."""

    #: The rows that the blocks refer to. A hub has lost those that are set aside.
    table: pd.DataFrame
    names: list[Hashable]
    #: Only those that any metric judges.
    blocks: list[Block]
    #: One for each metric, the raced one first.
    choices: list[MetricChoice]


def find_forecasts(
    tidy: TidyTable,
    roles: ColumnRoles,
    models: list[Hashable] | None,
    scoring: object,
    account: TableAccount,
) -> CandidateForecasts:
    """Return the forecasts that `scoring` judges, and set aside all the others.

    Parameters
    ----------
    tidy : TidyTable
        The tidied table.
    roles : ColumnRoles
        Its completed roles. The table is tall if they have a `model` column.
    models : list or None
        The candidates to keep, or None for all.
    scoring : object
        The user's metric or metrics, or None for the default.
    account : TableAccount
        Is told what is read, and what is set aside.
    """
    table = tidy.frame
    free_columns, reasons = find_free_columns(table, roles, tidy.index_names, models)
    for name, reason in reasons.items():
        account.set_aside_column(name, reason)

    found: WideForecasts | TallForecasts
    if roles.model is None:
        found = WideForecasts(table, roles, free_columns, models, account)
    else:
        found = TallForecasts(tidy, roles, free_columns, models, account)
    raced, *reported = listed_scorings(scoring)
    choose = partial(choose_metric, blocks=found.blocks, from_hub=roles.is_hub)
    choice = choose(raced, resolve=resolve)
    choices = [choice, *(choose(each, resolve=resolve_to_report) for each in reported)]
    blocks = found.blocks
    for place, each in enumerate(choices):
        if len(each.places) == 1 and MEMBER not in each.places and not roles.is_hub:
            blocks, choices[place] = _with_stand_ins(blocks, each, found.names)
    kinds = {kind for each in choices for kind in each.places}
    if isinstance(found, WideForecasts):
        found.check_unjudged_columns(kinds, choice.metric.score.name)

    names = found.names
    blocks = _judged_blocks(blocks, kinds, account)
    if roles.is_hub:
        blocks = _beside_raced_rows(table, roles, blocks, choice, account)
        # A hub's other rows may be of other targets, which must not become series.
        new_rows = np.cumsum(account.is_kept) - 1
        blocks = [block._replace(rows=new_rows[block.rows]) for block in blocks]
        table = account.remove_rows_set_aside(table)
        if models is None:
            names, blocks = _without_absent_candidates(names, blocks, choice, account)
    account.mention_used(f"{counted(len(names), 'model')}, {listed(names)}")
    for phrase in _describe_columns(blocks, names):
        account.mention_used(phrase)
    return CandidateForecasts(table, names, blocks, choices)


def _with_stand_ins(
    blocks: list[Block], choice: MetricChoice, names: list[Hashable]
) -> tuple[list[Block], MetricChoice]:
    """Let a median stand for a point that is lacking, and a point for a quantile."""
    (kind,) = choice.places
    is_of_points = choice.metric.score.kind == "point"
    other_kinds = ({POINT, 0.5} if is_of_points else {POINT}) - {kind}
    others = [block for block in blocks if block.kind in other_kinds]
    if not others:
        return blocks, choice
    has_kind = {
        candidate
        for block in blocks
        if block.kind == kind
        for candidate in candidates_with_values(block)
    }
    stand_ins, owners = [], []
    for block in others:
        lacking = sorted(set(candidates_with_values(block)) - has_kind)
        if not lacking:
            continue
        if not isinstance(block.rows, slice):
            block = block.where(np.isin(block.candidates, lacking))
        stand_ins.append(block._replace(kind=kind))
        owners += [names[candidate] for candidate in lacking]
    if not owners:
        return blocks, choice
    note = f"For {listed(owners)}, the medians stand for the point forecasts."
    if kind != POINT:
        what = "medians" if is_of_points else f"{kind} quantile"
        note = f"For {listed(owners)}, the point forecasts stand for the {what}."
    return [*blocks, *stand_ins], choice._replace(notes=[*choice.notes, note])


def _judged_blocks(
    blocks: list[Block], kinds: set[Kind], account: TableAccount
) -> list[Block]:
    """Return the blocks of the kinds that are judged, and set aside the others."""
    judged = [block for block in blocks if block.kind in kinds]
    judged_columns = {block.column for block in judged}
    for block in blocks:
        if block.kind in kinds:
            continue
        reason = f"{kind_in_words(block.kind)} that the score does not use"
        if block.column not in judged_columns:
            account.set_aside_column(block.column, reason)
        elif not isinstance(block.rows, slice):
            account.set_aside_rows(block.rows, f"of {reason}")
    return judged


def _beside_raced_rows(
    table: pd.DataFrame,
    roles: ColumnRoles,
    blocks: list[Block],
    raced: MetricChoice,
    account: TableAccount,
) -> list[Block]:
    """Keep a hub's values that are only reported where they belong to a raced forecast.

    The others could bring series or cutoffs that the race alone would not have.
    """
    raced_rows = [block.rows for block in blocks if block.kind in raced.places]
    if len(raced_rows) == len(blocks):
        return blocks
    keys = [
        name
        for name in table
        if name not in (roles.value, roles.output_type, roles.output_id)
        and not holds_row_numbers(table[name])
    ]
    forecasts = table.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    is_raced = np.isin(forecasts, np.concatenate([forecasts[r] for r in raced_rows]))
    account.set_aside_rows(~is_raced, "of forecasts that the raced score cannot judge")
    return [block.where(is_raced[block.rows]) for block in blocks]


def _without_absent_candidates(
    names: list[Hashable],
    blocks: list[Block],
    raced: MetricChoice,
    account: TableAccount,
) -> tuple[list[Hashable], list[Block]]:
    """Leave out a hub's models that forecast only what is not scored, and say so."""
    is_present = np.zeros(len(names), dtype=bool)
    for block in blocks:
        is_present[candidates_with_values(block)] |= block.kind in raced.places
    if is_present.all() or is_present.sum() < 2:
        return names, blocks
    absent = [name for name, has in zip(names, is_present, strict=True) if not has]
    account.mention_set_aside(f"models with no forecast to score ({listed(absent)})")
    new_places: Array = np.cumsum(is_present) - 1
    blocks = [block.where(is_present[block.candidates]) for block in blocks]
    return [name for name in names if name not in absent], [
        block._replace(candidates=new_places[block.candidates]) for block in blocks
    ]


def _describe_columns(blocks: list[Block], names: list[Hashable]) -> list[str]:
    """Say which columns the forecasts are in, unless they are the models' namesakes."""
    columns_by_kind: dict[str, list[Hashable]] = {}
    for block in blocks:
        columns_by_kind.setdefault(kind_in_words(block.kind), []).append(block.column)
    phrases = []
    for kind, columns in columns_by_kind.items():
        distinct_columns = list(dict.fromkeys(columns))
        if set(distinct_columns) == set(names):
            continue
        if len(distinct_columns) < len(columns):  # a row for each level
            levels = {
                block.kind for block in blocks if kind_in_words(block.kind) == kind
            }
            kind = f"{kind} at {len(levels)} levels"
        phrases.append(f"{kind} in {listed(distinct_columns, most=4)}")
    return phrases
