import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from mqbayes.parameters.process import ErrorProcess
from tests import oracle


def test_the_covariance_written_out():
    found = ErrorProcess(np.log(0.5)).covariance(np.array([0, 1, 3]), np.array([1, 2, 3]))
    assert_allclose(found, [[1, 1, 3 / 8], [1, 4, 6 / 4], [3 / 8, 6 / 4, 9]])
    assert_allclose(ErrorProcess().covariance(np.arange(2), np.array([1, 2])), [[1, 0], [0, 4]])


@given(st.lists(st.integers(1, 5), min_size=1, max_size=5), st.integers(0, 1000))
def test_whitening_and_drawing_are_the_covariances_cholesky_factor(lengths, seed):
    rng = np.random.default_rng(seed)
    process = ErrorProcess(*np.log(rng.uniform(0.05, 0.95, 1 + seed % 2)))  # Half have a nugget.
    times = [rng.uniform(0.1, 2, n).cumsum() for n in lengths]
    scales = [rng.uniform(0.5, 2, n) for n in lengths]
    root = np.linalg.cholesky(linalg.block_diag(*map(process.covariance, times, scales)))
    gaps = np.concatenate([np.diff(t, prepend=-np.inf) for t in times])
    scales, innovations = np.concatenate(scales), rng.normal(size=len(gaps))
    assert_allclose(scales * process.draw(innovations, gaps), root @ innovations, atol=1e-9)
    values, shares = process.whiten(root, gaps, scales)
    assert_allclose(values, np.diag(scales * np.sqrt(shares)), atol=1e-9)


def test_the_derivatives_against_finite_differences():
    lags = np.array([0, 0.3, 1, 4])
    numerical = oracle.derivative(
        lambda at: ErrorProcess(np.log(at[0])).correlation(lags), np.array([0.6])
    )
    assert_allclose(np.ravel(ErrorProcess(np.log(0.6)).derivatives(lags)), numerical.ravel(), 1e-6)
