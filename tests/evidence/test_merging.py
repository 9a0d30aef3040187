from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre._core.evidence.merging import closure, q_values

e_values = st.lists(
    st.sampled_from([0.1, 1.0, 9.0]) | st.floats(1e-3, 1e3), min_size=2, max_size=7
)


@given(e_values)
def test_closure_is_the_smallest_mean_over_subsets(values):
    places = range(len(values))
    subsets = [s for size in places for s in combinations(places, size + 1)]
    expected = [
        min(np.mean([values[j] for j in s]) for s in subsets if i in s) for i in places
    ]
    assert_allclose(np.exp(closure(np.log(values)[:, None]))[:, 0], expected)


@given(e_values, st.sampled_from([0.052, 0.13, 0.47]))
def test_q_values_give_the_rejections_of_e_bh(values, rate):
    ordered, m = sorted(values, reverse=True), len(values)
    passing = [r for r in range(1, m + 1) if ordered[r - 1] >= m / (rate * r)]
    cut = ordered[max(passing) - 1] if passing else np.inf
    assert list(q_values(np.log(values)) <= rate) == [e >= cut for e in values]
