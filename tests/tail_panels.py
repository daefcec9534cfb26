"""Simulated panels on which the tails differ.

    y = x + z / 2 + 0.3 t + b + e

x is uniform on (0, 2), z is a unit's coin flip, b has an SD of 1.2 and e of 1, unless z widens
them. The column `level` is y without e.
"""

import numpy as np
import pandas as pd

from tests.short_panels import ERRORS


def panel(
    n_units=500, waves=3, widens=None, law="normal", seed=0, serial=0.0, same_day=0.0, slope=0.0
):
    """z `widens` the "effects" or the "errors" by half, or raises the share of a high "class"."""
    rng, shape = np.random.default_rng(seed), (n_units, waves, 2)
    x, z = rng.uniform(0, 2, (n_units, waves, 1)), rng.integers(0, 2, (n_units, 1, 1))
    t = np.arange(waves)[:, None]
    of_effects, of_errors = [law] * 2 if isinstance(law, str) else law
    b = 1.2 * _correlated(ERRORS[of_effects].rvs((n_units, 1, 2), random_state=rng), 0.5)
    e = _correlated(ERRORS[of_errors].rvs(shape, random_state=rng), same_day)
    for wave in range(1, waves):
        e[:, wave] = serial * e[:, wave - 1] + np.sqrt(1 - serial**2) * e[:, wave]
    if widens == "class":
        b = 0.6 * b + 4 * (rng.random(z.shape) < 0.05 + 0.2 * z)
    if widens == "opposite":
        b, e = b * (1 - 0.4 * z), e * (1 + 0.5 * z)
    b = b * (1 + z / 2 * (widens == "effects")) + slope * rng.normal(size=(n_units, 1, 2)) * (t - 1)
    level = x + z / 2 + 0.3 * t + b
    y = level + e * (1 + z / 2 * (widens == "errors"))
    columns = {"id": np.arange(n_units)[:, None], "time": t.T, "x": x[..., 0], "z": z[..., 0]}
    columns |= {"y1": y[..., 0], "y2": y[..., 1], "level": level[..., 0]}
    return pd.DataFrame({n: np.broadcast_to(v, shape[:2]).ravel() for n, v in columns.items()})


def _correlated(pairs, correlation):
    return pairs @ np.array([[1, correlation], [0, np.sqrt(1 - correlation**2)]])


def with_dropout(data, last=0.0, current=0.0, effect=0.0, seed=0):
    """About a fifth of the rows are lost. The log odds rise by so much for each SD of y1."""
    rng, n_waves = np.random.default_rng([seed, 1]), data["time"].nunique()
    y, level = (data[name].to_numpy().reshape(-1, n_waves) for name in ("y1", "level"))
    y, level = (y - y.mean(axis=0)) / y.std(), (level - level.mean(axis=0)) / level.std()
    log_odds = last * y[:, :-1] + current * y[:, 1:] + effect * level[:, 1:]
    leaves = (
        rng.logistic(size=log_odds.shape) < log_odds - 1.3 - 0.25 * (last + current + effect) ** 2
    )
    return data[np.pad(leaves.cumsum(axis=1) == 0, ((0, 0), (1, 0)), constant_values=True).ravel()]


def trial(n_units, seed=0, waves=5, slope=0.0):
    """A trial whose treatment does nothing. High values leave arm 1, and arm 0 leaves at random."""
    rng, t = np.random.default_rng(seed), np.arange(waves)
    arm = (np.arange(n_units) % 2)[:, None]
    level = 1.2 * rng.normal(size=(n_units, 1)) + (0.3 + slope * rng.normal(size=(n_units, 1))) * t
    y = level + rng.normal(size=(n_units, waves))
    last = ((y - y.mean(axis=0)) / y.std(axis=0))[:, :-1]
    leaves = rng.logistic(size=last.shape) < arm * last - 2
    stays = np.pad(leaves.cumsum(axis=1) == 0, ((0, 0), (1, 0)), constant_values=True)
    columns = {"id": np.arange(n_units)[:, None], "time": t, "arm": arm, "y": y}
    return pd.DataFrame({name: np.broadcast_to(v, y.shape)[stays] for name, v in columns.items()})


def with_endogeneity(data, strength=1.0):
    """x gains a part of the unit's random effect, and keeps its slope of one."""
    gain = strength * (data["level"] - data["x"] - data["z"] / 2 - 0.3 * data["time"])
    return data.assign(**{name: data[name] + gain for name in ("x", "y1", "y2", "level")})


def noisy_panel(n_units, waves, nugget=0.4, jitter=0.0, missing=0.0, seed=0):
    """The errors are an AR(1) process with rho = 0.7, plus measurement error."""
    rng, shape = np.random.default_rng(seed), (n_units, waves, 2)
    t = np.arange(waves)[:, None] + rng.uniform(-jitter, jitter, (n_units, waves, 1))
    x, z = rng.uniform(0, 2, t.shape), rng.integers(0, 2, (n_units, 1, 1))
    signal = rng.normal(size=shape)
    for wave in range(1, waves):
        phi = 0.7 ** (t[:, wave] - t[:, wave - 1])
        signal[:, wave] = phi * signal[:, wave - 1] + np.sqrt(1 - phi**2) * signal[:, wave]
    e = np.sqrt(1 - nugget) * signal + np.sqrt(nugget) * rng.normal(size=shape)
    y = x + z / 2 + 1.2 * _correlated(rng.normal(size=(n_units, 1, 2)), 0.5) + e
    y[rng.random(shape) < missing] = np.nan
    columns = {"id": np.arange(n_units)[:, None], "time": t[..., 0], "x": x[..., 0], "z": z[..., 0]}
    columns |= {"y1": y[..., 0], "y2": y[..., 1]}
    return pd.DataFrame({n: np.broadcast_to(v, shape[:2]).ravel() for n, v in columns.items()})
