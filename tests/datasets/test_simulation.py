import numpy as np
import pytest

import mqbayes as mq
from tests.helpers import model


def assert_recovered(fit, block, truth, labels=None):
    table = fit.estimates(block) if labels is None else fit.estimates(block).loc[labels]
    assert (np.abs(table["estimate"] - np.ravel(truth)) < 3.5 * table["se"]).all() and (
        table["se"] < 0.12
    ).all()


@pytest.mark.parametrize(
    "errors, q", [("alid", 0.8), ("normal", 0.75), ("t3", 0.5), ("skewed", 0.75)]
)
def test_the_estimator_recovers_the_truth(errors, q):
    options = {"masses": [0.2, 0.5, 0.3], "endogeneity": 0.5, "missing": 0.1, "scale": 0.5}
    data = mq.datasets.simulate(2000, errors=errors, q=q, **options)
    fit, truth = model(data, mundlak=["x"]).fit(q, 3), data.attrs["truth"]
    labels = [(outcome, term) for outcome in ("y1", "y2") for term in truth["coef"]]
    assert_recovered(fit, "coef", [*truth["coef"].values()] * 2, labels)
    assert_recovered(fit, "support", truth["support"])
    assert_recovered(fit, "masses", truth["masses"])


def test_transitions_and_membership_are_recovered():
    matrix = [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]]
    chain = model(mq.datasets.simulate(1500, transitions=matrix), markov="1").fit(states=3)
    assert_recovered(chain, "transitions", matrix)
    assert_recovered(chain, "initial", [1 / 3] * 3)
    logit = model(mq.datasets.simulate(1500, membership=[0, 1, -0.5]), membership="w").fit(k=3)
    assert_recovered(logit, "membership_coef", [0, 1, 0, -0.5])


def test_the_simulated_cohort_has_the_papers_shape():
    data = mq.datasets.simulate_mcs()
    assert list(data.groupby("wave").size()) == [7055, 7938, 7078]
    waves = data.groupby("child").size()
    assert (len(waves), (waves == 3).sum()) == (9021, 5342)
    ranges = {
        "ale": (0, 11),
        "sed": (0, 4),
        "kessler": (0, 24),
        "imd": (1, 10),
        "internalising": (0, 20),
    }
    assert all(data[name].between(*limits).all() for name, limits in ranges.items())
    assert "Simulated" in data.attrs["credit"]

    specified = mq.Model(
        "internalising + externalising ~ age + kessler + male", data, "child", mundlak=["kessler"]
    )
    search = specified.search([0.5, 0.9], 4, starts=3)
    growth = search.test("between(kessler)")
    assert growth.pvalue < 1e-3 and (growth.table["estimate"] > 0).all()
    assert (
        search.best(0.5).test("mundlak").pvalue < 1e-3
        and search.best(0.5).random_corr.iloc[0, 1] > 0.3
    )


def test_real_panels_carry_their_credit():
    star = mq.datasets.load("star")
    assert len(star) == 26796 and "mlmRev" in star.attrs["credit"]
    with pytest.raises(mq.InputError, match="Did you mean 'wagepan'"):
        mq.datasets.load("wagpan")
