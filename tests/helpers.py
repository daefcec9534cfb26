"""Models and comparisons that several test files use."""

from dataclasses import replace

import numpy as np
import pytest

import mqbayes as mq
from mqbayes.estimators.estimate import JointEstimate
from mqbayes.standard_errors.result import Result

FORMULA = "y1 + y2 ~ x + z"
STICKY = [[0.8, 0.2], [0.3, 0.7]]


def model(data, formula=FORMULA, **options):
    return mq.Model(formula, data, **{"unit": "id", "time": "time"} | options)


def chain_data(n_units=120, seed=2, **options):
    """Simulated two-state chains with a random slope, skipped waves and missing cells."""
    data = mq.datasets.simulate(
        n_units, support=[(-2, -1), (1, 1.5)], transitions=STICKY, missing=0.1, seed=seed, **options
    )
    data[["y1", "y2"]] += (data[["x"]] * (data[["id"]].to_numpy() % 2)).to_numpy()
    return data.sample(frac=0.85, random_state=seed).assign(weight=lambda d: 1 + d["id"] % 3)


def coarse_data(n_units=100, seed=3):
    """Simulated: a score from -2 to 3, a count, an outcome censored at -1 and 2.5, a plain one."""
    support = [(-1.5, -0.5, -1, -1), (0, 1, 1, 0), (2, 0.5, 2, 2)]
    data = mq.datasets.simulate(n_units, support=support, coef=(0.5, 0), missing=0.1, seed=seed)
    coarse = {"y1": data["y1"].round().clip(-2, 3), "y2": np.floor(np.exp(data["y2"]))}
    return data.assign(**coarse, y3=data["y3"].clip(-1, 2.5))


# One model of each latent structure: arguments of Model, and of fit.
STRUCTURES = {
    "intercepts": ({"mundlak": ["x"]}, {"k": 2}),
    "slopes": ({"random": "1 + x", "weights": "weight"}, {"k": 2}),
    "membership": ({"membership": "w", "mundlak": ["x"]}, {"k": 2}),
    "chain": ({"markov": "1", "mundlak": ["x"]}, {"states": 2}),
    "everything": (
        {"markov": "1", "random": "0 + x", "membership": "w", "weights": "weight"},
        {"k": 2, "states": 2},
    ),
}


def structured(name, q=0.7, **options):
    """The model, its arguments of fit, and its fit."""
    specification, sizes = STRUCTURES[name]
    specified = model(chain_data(), **specification)
    arguments = {"q": q} | sizes | options
    return specified, arguments, specified.fit(**arguments)


def moved_to(fit, theta):
    """The fit that an estimate would give if its maximum lay at theta."""
    solution = replace(fit.solution, theta=theta)
    return mq.Fit(Result(JointEstimate(fit.panel, fit.data, fit.candidate, fit.options, solution)))


def assert_same_fit(a, b, rtol=1e-6):
    np.testing.assert_allclose(a.loglik, b.loglik, rtol=1e-10)
    for name in ("coef", "se", "scale", "masses", "support"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=rtol, err_msg=name)


def slowly(*cases):
    """Cases of a test that run with the slow tests alone. A tuple holds several arguments."""
    cases = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]
