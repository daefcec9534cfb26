"""Simulated short panels on which the working model is wrong, with their true tail slopes.

    y = x + z / 2 + b + (1 + x / 2) e

x is uniform on (0, 2) and changes with time; z is a unit's standard normal trait. The effects b
have an SD of 1.2 and a correlation of about 0.5 between outcomes. The errors e have mean 0
and SD 1.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, stats

import mqbayes as mq

ERRORS = {
    "normal": stats.norm(),
    "t3": stats.t(3, 0, 3**-0.5),
    "t5": stats.t(5, 0, 0.6**0.5),
    "skewed": stats.chi2(3, -(1.5**0.5), 6**-0.5),
}
LOSSES = {"quantile": {"loss": "quantile"}, "expectile": {"c": np.inf}, "huber": {}}


def panel(n_units=500, waves=3, effects="normal", errors="normal", seed=0, outcomes=2):
    """With errors="shape", x stretches only the upper half of normal errors."""
    rng = np.random.default_rng(seed)
    b = (rng.normal(size=(n_units, 1, 1)) + rng.normal(size=(n_units, 1, outcomes))) / 2**0.5
    if effects == "lognormal":
        b = stats.lognorm(0.7).ppf(stats.norm.cdf(b))
        b = (b - stats.lognorm(0.7).mean()) / stats.lognorm(0.7).std()
    x, z = rng.uniform(0, 2, (n_units, waves, 1)), rng.normal(size=(n_units, 1, 1))
    e = ERRORS.get(errors, ERRORS["normal"]).rvs((n_units, waves, outcomes), random_state=rng)
    stretch = 1 + x / 2 * (e > 0 if errors == "shape" else 1)
    y = x + z / 2 + 1.2 * b + stretch * e
    columns = {"id": np.arange(n_units)[:, None], "time": np.arange(waves)}
    columns |= {"x": x[..., 0], "z": z[..., 0]}
    for h in range(outcomes):
        columns |= {f"y{h + 1}": y[..., h], f"b{h + 1}": 1.2 * b[..., h]}
    return pd.DataFrame(
        {n: np.broadcast_to(v, (n_units, waves)).ravel() for n, v in columns.items()}
    )


@cache
def true_slope(q, errors, loss):
    """The slope on x of the q-th M-quantile, given the unit's effect."""
    if errors == "shape":
        return 1 + max(stats.norm.ppf(q), 0) / 2 if loss == "quantile" else None
    law = ERRORS[errors]
    if loss == "quantile":
        return 1 + law.ppf(q) / 2
    if loss == "expectile":

        def balance(m):
            above = law.expect(lambda e: e - m, lb=m)
            return q * above - (1 - q) * (above + m)

        return 1 + optimize.brentq(balance, -3, 3) / 2
    # Huber's M-quantile is not quite linear in x: fit it on a fine grid, knowing the effects.
    x, p = np.meshgrid((np.arange(20) + 0.5) / 10, (np.arange(20_000) + 0.5) / 20_000)
    grid = pd.DataFrame({"x": x.ravel(), "y": (x + (1 + x / 2) * law.ppf(p)).ravel()})
    return mq.Model("y ~ x", grid.assign(id=grid.index // 20), "id").fit(q).coef["y", "x"]


def clustered(n_clusters, seed=0):
    """15 units to a cluster, each with its level. Half are `treated`, to no effect."""
    data, rng = panel(15 * n_clusters, seed=seed, outcomes=1), np.random.default_rng([seed, 1])
    school = data["id"] // 15
    return data.assign(
        school=school, treated=school % 2, y1=data["y1"] + rng.normal(0, 0.5, n_clusters)[school]
    )


def survey(seed=0):
    """Ten strata of four clusters. High effects, and more so high z, are kept oftener."""
    data, rng = panel(40 * 30, seed=seed, outcomes=1), np.random.default_rng([seed, 1])
    school = data["id"] // 30
    shift = rng.normal(0, 0.3, 40)[school]
    chance = 0.15 + 0.7 * (data["b1"] * (1 + data["z"]) > 0) * (0.6 + school // 4 / 25)
    data = data.assign(school=school, region=school // 4, y1=data["y1"] + shift, weight=1 / chance)
    return data[rng.random(1200)[data["id"]] < chance]


def spoiled(data, seed=0):
    """With 2% of the outcomes' cells set to 9999 or -9999."""
    rng, names = np.random.default_rng([seed, 2]), data.columns.intersection(["y1", "y2"])
    wild = rng.choice([-9999, np.nan, 9999], (len(data), len(names)), p=[0.01, 0.98, 0.01])
    return data.assign(**data[names].mask(~np.isnan(wild), wild))


def scores(n_units=500, errors="normal", seed=0):
    """The panel's latent outcomes, rounded to 0 to 6, with about 30% at the floor."""
    data = panel(n_units, errors=errors, seed=seed)
    return data.assign(**{y: (data[y] + 0.55).round().clip(0, 6) for y in ("y1", "y2")})


def counts(n_units=500, errors="normal", seed=0):
    """Counts whose latent logs are half of the panel's outcomes."""
    data = panel(n_units, errors=errors, seed=seed)
    return data.assign(**{y: np.floor(np.exp(data[y] / 2)) for y in ("y1", "y2")})


def child_like(seed=0):
    """A score in the shape of a real one: 581 children, three waves, 0 to 6, 28% at the floor."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(np.arange(581), 3), "time": np.tile(range(3), 581)})
    data = data.assign(x=rng.integers(0, 2, len(data)), girl=data["id"] % 2)
    effect, error = rng.normal(0, 1.4, 581)[data["id"]], rng.normal(0, 1.2, len(data))
    latent = 1.7 + 0.2 * data["x"] - 0.5 * data["girl"] + effect + error
    return data.assign(y1=latent.round().clip(0, 6))
