"""The model written out from its definition, slowly and in the user's units.

It shares no numerics with the package, so tests can hold the package to it.
"""

import itertools
from collections import namedtuple

import numpy as np
from scipy import integrate, optimize, special, stats


def rho(u, q, c):
    huber = np.where(np.abs(u) <= c, u**2 / 2, min(c, 1e9) * np.abs(u) - min(c, 1e9) ** 2 / 2)
    return 2 * np.abs(q - (u <= 0)) * huber


def normaliser(q, c):
    return sum(
        np.sqrt(np.pi / a) * (special.ndtr(c * np.sqrt(2 * a)) - 0.5)
        + np.exp(-a * c**2) / (2 * a * c)
        for a in (q, 1 - q)
    )


def log_density(residual, sigma, q, c, loss="huber"):
    u = residual / sigma
    if loss == "quantile":
        return np.log(q * (1 - q) / sigma) - u * (q - (u < 0))
    return -rho(u, q, c) - np.log(sigma * normaliser(q, c))


def path_probabilities(fit, rows, time="time"):
    """Joint log density of one unit's data and every (component, path), by enumeration.

    The model is y ~ x + z with a Markov intercept and, if K > 1, a random slope on x.
    """
    waves, joint = list(fit.state_paths.columns), {}
    coef, support, levels = fit.coef, fit.support, fit.state_support
    initial, transitions, masses, scale = fit.initial, fit.transitions, fit.masses, fit.scale
    for k in masses.index:
        density = np.zeros((len(waves), fit.states))
        for row, name in itertools.product(rows.to_dict("records"), scale.index):
            if not np.isnan(row[name]):
                slope = support.loc[k, (name, "x")] if fit.k > 1 else coef[name, "x"]
                mu = levels[name, "Intercept"] + slope * row["x"] + coef[name, "z"] * row["z"]
                residual = row[name] - mu.to_numpy()
                density[waves.index(row[time])] += log_density(
                    residual, scale[name], fit.q, fit.c, fit.loss
                )
        for path in itertools.product(range(fit.states), repeat=len(waves)):
            prior = (
                masses[k]
                * initial.iloc[path[0]]
                * np.prod(transitions.to_numpy()[path[:-1], path[1:]])
            )
            joint[k, path] = np.log(prior) + density[range(len(waves)), path].sum()
    return joint


class InterceptMixture:
    """Random intercepts. A vector has each outcome's support, slopes and log scale; then logits."""

    def __init__(self, ys, x, unit, k, q, c):
        self.ys, self.x, self.k, self.q, self.c = ys, x, k, q, c
        self.unit = np.unique(unit, return_inverse=True)[1]
        self.n, self.width = self.unit.max() + 1, k + x.shape[1] + 1

    def vector(self, fit, slopes):
        blocks = [
            [*fit.support[name, "Intercept"], *fit.coef[name][slopes], np.log(scale)]
            for name, scale in fit.scale.items()
        ]
        return np.concatenate([*blocks, np.log(fit.masses.iloc[1:] / fit.masses.iloc[0])])

    def joint(self, theta):
        """Complete-data log-likelihood, (units, components)."""
        logits = np.append(0, theta[len(self.ys) * self.width :])
        out = np.tile(special.log_softmax(logits), (self.n, 1))
        for h, y in enumerate(self.ys):
            block, seen = theta[h * self.width : (h + 1) * self.width], ~np.isnan(y)
            residual = (y - self.x @ block[self.k : -1])[seen, None] - block[: self.k]
            np.add.at(
                out, self.unit[seen], log_density(residual, np.exp(block[-1]), self.q, self.c)
            )
        return out

    def by_unit(self, theta):
        return special.logsumexp(self.joint(theta), axis=1)

    def q_function(self, theta, current):
        return np.sum(special.softmax(self.joint(current), axis=1) * self.joint(theta))


def derivative(function, at, step=1e-6):
    """Central differences; the first axis is the argument's."""
    return np.array([function(at + e) - function(at - e) for e in step * np.eye(len(at))]) / (
        2 * step
    )


def plain_em(ys, x, unit, start, q, c, tolerance=1e-6, max_steps=20_000):
    """The paper's EM in plain NumPy, on the design stacked K times.

    `start` has support (K, outcomes), slopes (outcomes, terms) and scales. Each M-step takes one
    IWLS step and one step for the scale, which is the quickest way to run it. Returns the trace
    of the log-likelihood and each outcome's support and slopes.
    """
    support, slopes, scales = (np.array(part, dtype=float) for part in start)
    k, unit = len(support), np.unique(unit, return_inverse=True)[1]
    n, masses = unit.max() + 1, np.full(k, 1 / k)
    stacked = np.hstack([np.repeat(np.eye(k), len(x), axis=0), np.tile(x, (k, 1))])
    cell = (np.arange(k)[:, None] * n + unit).ravel()
    targets = [np.tile(y, k) for y in ys]
    coefs, trace = [np.append(support[:, h], slopes[h]) for h in range(len(ys))], []
    while len(trace) < max_steps:
        residuals = [y - stacked @ b for y, b in zip(targets, coefs, strict=True)]
        density = sum(log_density(r, s, q, c) for r, s in zip(residuals, scales, strict=True))
        joint = np.bincount(cell, density).reshape(k, n) + np.log(masses)[:, None]
        mixed = special.logsumexp(joint, axis=0)
        trace.append(mixed.sum())
        if len(trace) > 1 and abs(trace[-1] - trace[-2]) < tolerance:
            break
        z = np.exp(joint - mixed)
        masses = z.mean(axis=1)
        for h, y in enumerate(targets):
            u = residuals[h] / scales[h]
            weight = z.ravel()[cell] * 2 * np.abs(q - (u <= 0))
            weight *= np.minimum(1, c / np.maximum(np.abs(u), 1e-300))
            weighted = stacked.T * weight
            coefs[h] = np.linalg.solve(weighted @ stacked, weighted @ y)
            scales[h] = np.sqrt(weight @ (y - stacked @ coefs[h]) ** 2 / len(x))
    return np.array(trace), coefs


Grid = namedtuple("Grid", "loglik points weights")


def over_a_grid(fit, rows, size=401):
    """One unit's likelihood and posterior under one or two normal effects, on an even grid.

    The model is y ~ x with a spread in x, and with a random intercept and perhaps a random slope.
    """
    labels, root = list(fit.support.columns), np.linalg.cholesky(fit.normal_cov)
    axis = np.linspace(-7, 7, size)
    z = np.stack(np.meshgrid(*[axis] * len(labels)), axis=-1).reshape(-1, len(labels))
    log_cell = stats.norm.logpdf(z).sum(axis=1) + len(labels) * np.log(axis[1] - axis[0])
    points = np.vstack([centre + z @ root.T for centre in fit.support.to_numpy()])
    logs = np.concatenate([np.log(mass) + log_cell for mass in fit.masses])
    coef, spread = fit.coef, fit.spread_coef
    for name in fit.scale.index:
        a, b = (
            points[:, labels.index((name, term))] if (name, term) in labels else coef[name, term]
            for term in ("Intercept", "x")
        )
        sigmas = np.exp(spread[name, "Intercept"] + spread[name, "x"] * rows["x"])
        for y, x, sigma in zip(rows[name], rows["x"], sigmas, strict=True):
            logs += log_density(y - a - b * x, sigma, fit.q, fit.c, fit.loss)
    return Grid(special.logsumexp(logs), points, special.softmax(logs))


def tilted(fit, residuals, weights):
    """Posterior weights (units, points) once the errors' shape is fitted to standardised residuals.

    Those are (units, waves, points). The equations are the ones in docs/model.md.
    """
    line = np.linspace(-16, 16, 6401)
    working = log_density(line, 1.0, 0.5, fit.c)
    below = integrate.cumulative_trapezoid(np.exp(working), line, initial=0)
    spacing = 1.3 * np.interp(stats.norm.cdf(1), below, line)

    def terms(u):
        v = np.clip(u[..., None] / spacing - [-1.5, -0.5, 0.5, 1.5], -1, 1)
        return np.concatenate([(3 * v - v**3) / 2, u[..., None] / spacing], axis=-1)

    sums, steps, waves = terms(residuals).sum(axis=1), terms(line)[:, :4], residuals.shape[1]

    def posterior(gamma):
        return special.softmax(np.log(weights + 1e-300) + sums @ gamma, axis=1)

    def equations(gamma):
        before, after = (np.einsum("ug,ugj->j", p, sums) for p in (weights, posterior(gamma)))
        n = waves * len(weights)
        expected = special.softmax(working + steps @ gamma[:4]) @ steps
        return after / n - np.append(expected, before[4] / n) - 1e-3 * gamma * [1, 1, 1, 1, -1]

    assert (found := optimize.root(equations, np.zeros(5))).success
    return posterior(found.x)


def bounds(y, kind):
    """The latent interval of each value, from the definitions of the kinds."""
    y, name = np.asarray(y, dtype=float), type(kind).__name__
    if name == "Count":
        with np.errstate(divide="ignore"):
            return np.log(y), np.log(y + 1)
    low, high = [*vars(kind).values(), None][:2] if kind else (None, None)
    half = 0.5 * (name == "Score")
    return np.where(y == low, -np.inf, y - half), np.where(y == high, np.inf, y + half)


def log_probability(low, high, mu, sigma, q, c, loss):
    """By quadrature, with the highest density factored out. An exact value has its density."""
    peak = np.clip(mu, low, high)
    top = log_density(peak - mu, sigma, q, c, loss)
    if low == high:
        return top
    reach = 400 * sigma
    knots = peak + sigma * np.array([-30, -3, -0.1, 0, 0.1, 3, 30])
    knots = np.append(knots, mu + sigma * min(c, 1e3) * np.array([-1, 1]))
    knots = np.unique(np.clip([low, *knots, high], max(low, peak - reach), min(high, peak + reach)))
    pieces = (
        integrate.quad(lambda y: np.exp(log_density(y - mu, sigma, q, c, loss) - top), a, b)[0]
        for a, b in itertools.pairwise(knots)
    )
    return top + np.log(sum(pieces))
