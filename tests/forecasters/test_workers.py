import sys
from unittest.mock import Mock

import pytest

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
