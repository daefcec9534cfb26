import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.vectors import functions, simd
from tests import oracle


def lanewise(function, x):
    @numba.njit
    def run(x):
        out = np.empty_like(x)
        for i in range(len(x)):
            simd.put(out, i, function(simd.get(x, i)))
        return out

    return run(x)


def test_exp_and_log_are_right_to_the_last_bits():
    rng, shape = np.random.default_rng(0), (2000, simd.LANES)
    x = np.vstack([rng.uniform(-600, 700, shape), rng.normal(size=shape)])
    y = np.exp(x * 0.95)
    exp, log = lanewise(functions.exp, x), lanewise(functions.log, y)
    np.testing.assert_allclose(exp, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(log, np.log(y), rtol=7e-16)


def test_the_error_functions_have_thirteen_digits():
    x = np.linspace(-1, 1, 200 * simd.LANES).reshape(200, -1) * functions.ERF_REACH
    y = np.exp(8 * x)
    erf, erfcx = lanewise(functions.erf, x), lanewise(functions.erfcx, y)
    np.testing.assert_allclose(erf, special.erf(x), rtol=1e-13)
    np.testing.assert_allclose(erfcx, special.erfcx(y), rtol=1e-13)


@given(
    st.floats(0.01, 0.99),
    st.floats(0.05, 8) | st.just(np.inf),
    st.floats(0.001, 0.999),
    st.booleans(),
)
def test_losses_and_their_quantiles(q, c, p, exact):
    loss = Loss(q, c, "quantile" if exact else "huber")
    shape, u = loss.shape(), np.linspace(-9, 9, 37)
    expected = oracle.log_density(u, 1, q, c, loss.name)
    np.testing.assert_allclose(-shape.rho(u) - shape.log_norm, expected, rtol=1e-12)

    top = float(loss.quantiles(np.array(p)))
    edges = [-np.inf, *(x for x in (-c, 0, c) if -np.inf < x < top), top]
    area = sum(
        integrate.quad(lambda x: np.exp(oracle.log_density(x, 1, q, c, loss.name)), a, b)[0]
        for a, b in zip(edges, edges[1:], strict=False)
    )
    assert abs(area - p) < 1e-7


def test_the_quantile_loss_has_its_q_th_quantile_at_zero():
    found = [Loss(q, name="quantile").quantiles(q) for q in np.linspace(0.01, 0.99, 99)]
    np.testing.assert_allclose(found, 0, atol=1e-13)
