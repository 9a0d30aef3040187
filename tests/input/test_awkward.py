"""However a table is disguised, it gives the clean result or an error that says why."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre import compare_backtests
from tests.input.support import KEYS, noisy_table, small_hub
from tests.support import seeds

MODELS = ["near", "middling", "far"]
WIDE = noisy_table(dict(zip(MODELS, [1, 2, 4], strict=True)), n_days=8)
HUB, TRUTH = small_hub(dict(zip(MODELS, [1, 5, 20], strict=True)), n_weeks=6)

MODEL_NAMES = [
    *("ens", "ens_median", "ens-median", "ens_high", "ens_low", "ens_p12", "ens_q0.5"),
    *("ens-lo-90", "ens-sample-1", "ens-scale", "ENS", "horizon", "Fold", "index"),
    *("Unnamed: 0", "pred", "yhat", "value", "level", "observation", "model_id", "X"),
    *("target_date", "median", "0.5", "<b>", "naïve model", "NA", 0, 7),
]
SERIES_NAMES = ["06", "6.5", 7, 0, "NA", "y", "ds", "<i>", "a b", "2024-01-01", "nan"]
CASES = [str, str.upper, str.title, lambda name: f" {name.replace('_', ' ')} "]
#: Columns that their names or their values show to be no forecasts.
UNRELATED = {
    "Remarks": lambda n: np.where(np.arange(n) % 9 == 2, "looks odd", None),
    "exported at": lambda n: pd.date_range("2030", periods=n, freq="s"),
    "source": lambda n: "warehouse",
    "__index_level_0__": lambda n: 2 * np.arange(n),
    "line": lambda n: np.arange(n) + 1,
    "is_final": lambda n: np.arange(n) % 2 == 0,
}
#: Only the list of models, or a column named as the forecasts, sets this one apart.
PRICES = {"price": lambda n: np.sqrt(np.arange(n))}


def wide(names):
    return WIDE.rename(columns=names), None


def tall(names):
    table = WIDE.melt([*KEYS, "y"], var_name="model_id")
    return table.assign(model_id=table["model_id"].map(names)), None


def hub(names):
    return HUB.assign(model_id=HUB["model_id"].map(names)), TRUTH


def compare(table, outcomes, **options):
    return compare_backtests(
        table, outcomes=outcomes, scoring="mae", stop_early=False, **options
    )


def distinct(values, n):
    return st.lists(st.sampled_from(values), min_size=n, max_size=n, unique=True)


@pytest.mark.parametrize("layout", [wide, tall, hub])
@settings(max_examples=40, phases=[Phase.generate])
@given(
    model_names=distinct(MODEL_NAMES, 3),
    series_names=distinct(SERIES_NAMES, 2),
    extras=st.sets(st.sampled_from([*UNRELATED, *PRICES]), max_size=3),
    lists_models=st.booleans(),
    seed=seeds,
)
def test_a_disguise_never_gives_another_result(
    layout, model_names, series_names, extras, lists_models, seed
):
    rng = np.random.default_rng(seed)

    def disguised(table):
        series = "unique_id" if "unique_id" in table else "location"
        new_labels = dict(zip(table[series].unique(), series_names, strict=True))
        table = table.assign(**{series: table[series].map(new_labels)})
        for name in sorted(extras):
            if name in UNRELATED or lists_models or layout is not wide:
                table[name] = (UNRELATED | PRICES)[name](len(table))
        table.columns = [
            name if is_model(name) else rng.choice(CASES)(name) for name in table
        ]
        return table.sample(frac=1, random_state=rng).sample(
            frac=1, axis=1, random_state=rng
        )

    def is_model(name):
        return name in extras or (layout is wide and name in model_names)

    table, truth = layout(dict(zip(MODELS, model_names, strict=True)))
    table = disguised(table)
    if truth is not None:
        extras = set()
        truth = disguised(truth)
    try:
        result = compare(table, truth, models=model_names if lists_models else None)
    except (TypeError, ValueError) as error:
        assert layout is wide and not lists_models, error
        assert any(repr(name) in str(error) for name in [*model_names, *extras])
        return
    expected = compare(*layout(dict(zip(MODELS, MODELS, strict=True))))
    assert set(result.scores) == set(model_names)
    assert_allclose(result.scores[model_names], expected.scores[MODELS])
    assert_allclose(result.e_values[model_names], expected.e_values[MODELS])
    assert result.best_name == model_names[MODELS.index(expected.best_name)]


def test_labels_too_large_for_integers_stay_apart():
    table = pd.DataFrame(
        {"unique_id": np.repeat([1e19, 2e19], 4), "ds": [*range(4)] * 2}
    )
    table = table.assign(y=1.0, a=2.0, b=3.0)
    result = compare_backtests(table, horizon=1, by="series", scoring="mae")
    assert result.table.index.tolist() == [1e19, 2e19]
