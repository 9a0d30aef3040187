"""Forecast hubs as they are published."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_ssre import compare_backtests
from tests.input.support import assert_alike, small_hub, words

pytestmark = pytest.mark.filterwarnings("error")

HUB, TRUTH = small_hub()
IS_NEAR = HUB["model_id"] == "near"


def compare(table, outcomes=TRUTH, **options):
    return compare_backtests(table, outcomes=outcomes, stop_early=False, **options)


CLEAN = compare(HUB)


def test_the_score_is_twice_the_mean_pinball_loss():
    rows = HUB.merge(TRUTH)
    errors, level = rows["observation"] - rows["value"], rows["output_type_id"]
    pinball = np.maximum(level * errors, (level - 1) * errors)
    expected = 2 * pinball.groupby(rows["model_id"]).mean()
    assert_allclose(CLEAN.candidates["mean_score"], expected)
    assert "quantiles at 3 levels in 'value'" in words(CLEAN)


MEDIANS = HUB[HUB["output_type_id"] == 0.5]
UNDATED = {"horizon": np.nan, "target_end_date": pd.NaT}
OTHER_ROWS = {
    "of the output type 'pmf', which is not scored": MEDIANS.assign(
        target="trend", output_type="pmf", output_type_id="up"
    ),
    "of the output type 'cdf', which is not scored": MEDIANS.assign(
        target="peak week", output_type="CDF", **UNDATED
    ),
    "of undated targets ('peak')": HUB.assign(target="peak", **UNDATED),
    "at the levels 0 and 1, which no score judges": pd.concat(
        [MEDIANS.assign(output_type_id=0), MEDIANS.assign(output_type_id="1.0")]
    ),
    "of samples that the score does not use": MEDIANS.assign(
        target="deaths", output_type="sample", output_type_id="s1"
    ),
    "without an output type": MEDIANS.assign(output_type=None),
}


@pytest.mark.parametrize("reason", OTHER_ROWS)
def test_rows_that_are_not_scored_are_set_aside_under_their_name(reason):
    result = compare(pd.concat([HUB, OTHER_ROWS[reason]]))
    assert_alike(result, CLEAN)
    assert f"{len(OTHER_ROWS[reason])} rows {reason}" in words(result)
    assert "outcome yet" not in words(result)


def test_a_hub_with_only_categories_says_so():
    with pytest.raises(ValueError, match=r"no forecast that can be scored.*'pmf'"):
        compare(MEDIANS.assign(output_type="pmf", output_type_id="up"))


def test_a_blank_date_of_a_dated_target_is_refused():
    table = HUB.assign(target_end_date=HUB["target_end_date"].mask(HUB.index == 7))
    with pytest.raises(ValueError, match="no 'target_end_date' in row 7"):
        compare(table)


def test_the_text_na_of_r_is_a_blank():
    peak = HUB.assign(target="peak", horizon="NA", target_end_date="NA")
    as_text = HUB.astype({"target_end_date": str, "reference_date": str})
    assert_alike(
        compare(pd.concat([as_text, peak.astype({"reference_date": str})])), CLEAN
    )


def test_a_model_with_nothing_to_score_is_named():
    other = MEDIANS[IS_NEAR[MEDIANS.index]].assign(model_id="a", output_type="pmf")
    table = pd.concat([HUB, other])
    result = compare(table)
    assert_alike(result, CLEAN)
    assert "models with no forecast to score ('a')" in words(result)
    with pytest.raises(ValueError, match="'a' has no forecast"):
        compare(table, models=["a", "near", "far"])


def test_the_rows_of_models_that_are_not_listed_change_nothing():
    week = pd.Timedelta(days=7)
    other = HUB[IS_NEAR].assign(
        model_id="other", reference_date=HUB["reference_date"] + 3 * week, location="XX"
    )
    result = compare(pd.concat([HUB, other]), models=["far", "near"])
    assert_alike(result, CLEAN)
    assert f"{len(other)} rows not in `models` ('other')" in words(result)


@pytest.mark.parametrize("six", [6, 6.0])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_number_is_matched_to_the_text_that_spells_it(six, dtype):
    locations = HUB["location"].astype(object)
    locations = locations.mask(IS_NEAR & (locations == "06"), six).astype(dtype)
    result = compare(HUB.assign(location=locations))
    assert_alike(result, CLEAN)
    assert f"{six} in 'location' as '06'" in words(result)


def test_numbers_among_text_are_matched_to_the_outcomes():
    numbered = HUB["location"].map({"06": 6, "US": "US"})
    assert_alike(compare(HUB.assign(location=numbered)), CLEAN)
    truth = TRUTH.assign(location=TRUTH["location"].map({"06": 6, "US": "US"}))
    assert_alike(compare(HUB, truth), CLEAN)


def test_two_texts_for_one_number_are_refused_unless_a_model_has_both():
    is_six = HUB["location"] == "06"
    for rows in (is_six & IS_NEAR, is_six):
        with pytest.raises(ValueError, match=r"'0?6', '0?6' of the column 'location'"):
            compare(HUB.assign(location=HUB["location"].mask(rows, "6")))
    both = {"location": {"US": "6"}}
    assert_alike(compare(HUB.replace(both), TRUTH.replace(both)), CLEAN)
    with pytest.raises(ValueError, match="6, '06', '6' of the column 'location'"):
        numbered = (
            HUB.replace(both)["location"].astype(object).mask(IS_NEAR & is_six, 6)
        )
        compare(HUB.assign(location=numbered))


@pytest.mark.parametrize("y", [None, "value"])
def test_the_truth_may_be_called_value(y):
    truth = TRUTH.rename(columns={"observation": "value", "target_end_date": "date"})
    result = compare(HUB, truth.assign(rate=0.5), y=y)
    assert_alike(result, CLEAN)
    assert "outcomes from its column 'value'" in words(result)


@pytest.mark.parametrize("horizons", [[1], [1, 2]])
def test_a_round_may_be_sent_on_different_days(horizons):
    hub = HUB[HUB["horizon"].isin(horizons)]

    def sent_after(days):
        dates = hub["reference_date"] + pd.to_timedelta(days, unit="D")
        return hub.drop(columns="reference_date").assign(forecast_date=dates)

    result = compare(sent_after(np.where(hub["model_id"] == "near", 2, 1)))
    assert_alike(result, compare(sent_after(2)))
    assert (result.candidates["coverage"] == 1).all()
    assert "different days of one round" in words(result)


def test_forecasts_from_before_and_after_an_observation_are_not_paired():
    hub = HUB[HUB["horizon"] == 1]
    delays = pd.to_timedelta(np.where(hub["model_id"] == "near", 2, -2), unit="D")
    with pytest.raises(ValueError, match="No two of the models"):
        compare(hub.assign(reference_date=hub["reference_date"] + delays))


def test_forecasts_that_are_sent_daily_keep_their_days():
    day = pd.Timedelta(days=1)
    again = HUB.assign(
        reference_date=HUB["reference_date"] + day, value=HUB["value"] + 1
    )
    result = compare(pd.concat([HUB, again]))
    expected = (CLEAN.scores.to_numpy() + compare(again).scores.to_numpy()) / 2
    assert_allclose(result.scores, expected)
    assert "different days" not in words(result)


@pytest.mark.parametrize("has_outcomes", [False, True])
@pytest.mark.parametrize(
    "extra",
    [
        {"remark": np.where(HUB.index % 50 == 3, "revised", None)},
        {"team": HUB["model_id"].str.upper()},
        {"Unnamed: 0": HUB.index},
        {"checksum": np.sqrt(HUB.index)},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_other_columns_do_not_split_a_series(extra, has_outcomes):
    table = HUB.assign(**extra)
    result = compare(table.merge(TRUTH), None) if has_outcomes else compare(table)
    assert_alike(result, CLEAN)
    assert repr(next(iter(extra))) in words(result).partition("Set aside")[2]


def test_a_column_that_tells_tasks_apart_names_the_series():
    table = HUB.rename(columns={"location": "ward"}).assign(remark=HUB.index % 7)
    joined = table.merge(TRUTH.rename(columns={"location": "ward"}))
    assert_alike(compare(joined, None), CLEAN)
    with pytest.raises(ValueError, match="outcomes has no column 'ward'"):
        compare(table)
    named = HUB.assign(state=HUB["location"].map({"06": "California", "US": "all"}))
    assert list(compare(named, by="state")) == ["California", "all"]


def test_weights_are_no_part_of_a_series():
    weights = HUB["horizon"].map({1: 1.0, 2: 0.0})
    result = compare(HUB.assign(w=weights), weights="w")
    assert "series=['target', 'location']" in words(result)
    assert_allclose(result.scores, compare(HUB[weights > 0]).scores)
