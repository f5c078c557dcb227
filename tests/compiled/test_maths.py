"""The vectorised exp and log, against NumPy."""

import numba
import numpy as np

from biofilm_abm.compiled.maths import exp, log


@numba.njit
def mapped(values):
    return [exp(x) for x in values], [log(abs(x)) for x in values]


def test_exp_and_log_are_right_to_a_few_units_in_the_last_place():
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [rng.uniform(-700, 700, 9000), rng.normal(1, 1e-3, 500), -(10 ** rng.uniform(-299, 2, 500))]
    )
    exponentials, logarithms = mapped(values)
    np.testing.assert_allclose(exponentials, np.exp(values), rtol=1e-15)
    np.testing.assert_allclose(logarithms, np.log(np.abs(values)), rtol=1e-15)


def test_extremes():
    exponentials, _ = mapped(np.array([-1e300, -701.0, -3.0]))
    assert exponentials[:2] == [0, 0]
    assert np.isnan(mapped(np.array([np.nan]))[0][0])
