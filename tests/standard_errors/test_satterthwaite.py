"""The smoothed jackknife, and its degrees of freedom."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests.tail_panels import panel

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
OWN = {"tail": "population", "errors": "satterthwaite"}


def _by_dense_matrices(x, unit, contrast):
    """Bell and McCaffrey's formula for CR3, with the whole hat matrix."""
    bread = np.linalg.inv(x.T @ x)
    residual_maker, columns = np.eye(len(x)) - x @ bread @ x.T, []
    for rows in (unit == one for one in np.unique(unit)):
        adjusted = np.linalg.solve(residual_maker[np.ix_(rows, rows)], x[rows] @ bread @ contrast)
        columns.append(residual_maker[:, rows] @ adjusted)
    eigenvalues = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    return eigenvalues.sum() ** 2 / np.sum(eigenvalues**2)


def test_the_degrees_of_freedom_against_dense_matrices():
    data = (
        panel(30, 4).assign(z=lambda table: 1 * (table["id"] < 4)).sample(frac=0.9, random_state=0)
    )
    fit = mq.Model("y1 ~ x + z", data, "id").fit(0.8, **OWN)
    x, unit = np.column_stack([np.ones(len(data)), data[["x", "z"]]]), data["id"].to_numpy()
    expected = [_by_dense_matrices(x, unit, contrast) for contrast in np.eye(3)]
    assert_allclose(fit.estimates()["df"], expected, rtol=1e-6)
    assert fit.test("x + z").denominator_df == pytest.approx(_by_dense_matrices(x, unit, [0, 1, 1]))
    assert fit.average_effect("z")["df"].item() == pytest.approx(expected[2])


def test_for_least_squares_it_is_the_plain_jackknife():
    model = mq.Model("y1 ~ x + z", panel(30), "id")
    plain = model.fit(c=np.inf, tail="population", errors="jackknife")
    assert_allclose(model.fit(c=np.inf, **OWN).se, plain.se, rtol=1e-3)


@pytest.mark.slow
def test_errors_at_an_outer_level_are_of_the_size_of_the_estimates_sd():
    models = [
        mq.Model("y1 ~ z * C(time)", panel(34, 4, seed=seed).eval("z = id % 2"), "id")
        for seed in range(25)
    ]
    tables = np.array([model.fit(0.1, **OWN).estimates()[["estimate", "se"]] for model in models])
    ratios = tables[..., 1] / tables[..., 0].std(axis=0)
    assert 0.8 < np.median(ratios) < 1.5 and np.quantile(ratios, 0.95) < 2.5


@pytest.mark.parametrize(("size", "is_said"), [(4, True), (30, False)])
def test_a_coefficient_that_rests_on_a_few_units_says_so_once(size, is_said):
    data = panel(120).assign(z=lambda table: 1 * (table["id"] < size))
    tails = mq.regress("y1 ~ z", data, "id", "time", tail="population")
    assert sum("rest on a few units" in text for text in tails.warnings) == is_said
    assert (tails.choices.loc["errors", "value"] == "satterthwaite") == is_said
