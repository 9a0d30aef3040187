import pickle
import sys
import time
import warnings
from unittest.mock import Mock

import pandas as pd
import pytest
import sklearn
from sktime.forecasting.sarimax import SARIMAX

from sktime_ssre import SequentialGridSearchCV
from sktime_ssre._core.backtest import workers
from tests.support import constants, monthly, naive_selector, noise


@pytest.mark.parametrize(("params", "stops"), [(None, 1), ({"shutdown_ray": False}, 0)])
def test_ray_stays_up_between_rounds_of_fits(monkeypatch, params, stops):
    ray, rounds = Mock(), []

    def parallelize(function, work, meta, backend, backend_params):
        rounds.append(
            (backend, backend_params["shutdown_ray"], ray.shutdown.call_count)
        )
        return [function(call, meta) for call in work]

    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setattr(workers, "parallelize", parallelize)
    constants(0.0, 0.1, test_size=3, backend="ray", backend_params=params).fit(noise())
    assert rounds == [("ray", False, 0)] * 3
    assert ray.shutdown.call_count == stops


def test_a_missing_package_names_its_install_command(
    monkeypatch,
):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.warns(UserWarning, match="pip install tqdm"):
        assert naive_selector(verbose=1).fit(monthly()).best_name_ == "season"
    monkeypatch.setitem(sys.modules, "dask", None)
    with pytest.raises(ImportError, match="pip install dask"):
        naive_selector(backend="dask").fit(monthly())


def state_space_search(**options):
    forecaster = SARIMAX(seasonal_order=(0, 1, 1, 12), trend="n", maxiter=2)
    grid = {"order": [(0, 1, 1), (1, 1, 0)]}
    return SequentialGridSearchCV(
        forecaster, None, grid, "mae", test_size=4, refit_every=2, **options
    ).fit(monthly(0, 240), fh=1)


@pytest.mark.slow
def test_state_space_models_survive_joblibs_read_only_arrays():
    found = state_space_search(backend_params={"n_jobs": 2})
    assert found.best_forecaster_._fitted_forecaster.filtered_state_cov.nbytes > 1e6
    pd.testing.assert_frame_equal(
        found.scores_, state_space_search(backend=None).scores_
    )


def test_state_space_models_survive_rays_read_only_buffers(monkeypatch):
    def sent(value):
        buffers = []
        data = pickle.dumps(value, 5, buffer_callback=buffers.append)
        return pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])

    def parallelize(function, work, meta, *backend):
        return [sent(function(sent(call), meta)) for call in work]

    expected = state_space_search(backend=None)
    with pytest.raises(ValueError, match="read-only"):
        sent(expected.best_forecaster_)
    monkeypatch.setattr(workers, "parallelize", parallelize)
    pd.testing.assert_frame_equal(state_space_search().scores_, expected.scores_)


def settings_of_the_worker(place):
    """Return late if the call came first, and say if a warning is an error."""
    time.sleep(0.2 if place == 0 else 0)
    try:
        warnings.warn("a trial", UserWarning, stacklevel=1)
    except UserWarning:
        return place, sklearn.get_config()["transform_output"]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_have_the_callers_settings_and_answer_in_any_order(backend):
    params = {"n_jobs": 2, "return_as": "generator_unordered"}
    with sklearn.config_context(transform_output="pandas"), warnings.catch_warnings():
        warnings.filterwarnings("error", "a trial")
        found = workers.Workers(backend, params).map(
            settings_of_the_worker, [(0,), (1,), (2,)]
        )
    assert list(found) == [(0, "pandas"), (1, "pandas"), (2, "pandas")]
