"""Coverage through `regress` alone: python -m tests.benchmarks.battery [REPLICATES [DESIGN ...]].

Every panel is simulated: y = x + z / 2 + 0.3 t + b + e, in which z widens the errors by half. The
truth is the M-quantile regression, in 200,000 units without dropout, of what each tail is about.
The last two designs break what `regress` assumes, and show what that costs.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks.common import say
from tests.benchmarks.coverage import covers, replicates
from tests.short_panels import ERRORS

LEVELS = [0.1, 0.5, 0.9]
COLUMNS = {"unit": "level", "occasion": "given", "population": "y"}


@dataclass(frozen=True)
class Design:
    units: int = 400
    waves: int = 3
    endogenous: bool = False
    serial: float = 0.0
    slope: float = 0.0  # the SD of the units' trends
    dropout: bool = False
    risk_class: bool = False
    law: str = "normal"
    uneven: bool = False
    nugget: float = 0.0
    skipped: str = ""  # A score's later waves are skipped "given the first" or "by chance".
    policy: bool = False  # True if x is a policy that 90% of units adopt at the middle wave.
    by_visit: bool = False
    share: float = 0.5  # This share of the units has z = 1.
    informative: bool = False  # True if leaving depends on the value that is then not seen.
    bend: float = 0.0  # This multiplies a square in time, which the formula lacks.

    @property
    def terms(self):
        if self.by_visit:
            return "x + z * C(t)"
        return "x + z * t" if self.dropout or self.skipped else "x + z + t"


DESIGNS = {
    "endogenous": Design(endogenous=True),
    "serial": Design(waves=5, serial=0.6),
    "slopes": Design(waves=5, slope=0.4),
    "dropout": Design(waves=5, dropout=True),
    "class": Design(risk_class=True),
    "skewed": Design(law="skewed"),
    "uneven": Design(waves=5, uneven=True, serial=0.4),
    "30 units": Design(units=30, waves=5),
    "three": Design(waves=6, serial=0.4, slope=0.4, dropout=True),
    "uneven dropout": Design(units=280, waves=5, uneven=True, dropout=True),
    "skipped": Design(law="skewed", skipped="given the first"),
    "skipped by chance": Design(law="skewed", skipped="by chance"),
    "nugget": Design(units=280, waves=6, serial=0.7, nugget=0.4),
    "policy": Design(units=280, waves=4, endogenous=True, policy=True),
    "34 units": Design(units=34, waves=4, by_visit=True),
    "group of four": Design(units=120, waves=5, share=1 / 30),
    "not at random": Design(units=280, waves=5, dropout=True, informative=True),
    "wrong curve": Design(units=280, waves=5, dropout=True, bend=0.25),
}


def _errors(design, t, rng):
    e = ERRORS[design.law].rvs(t.shape, random_state=rng)
    for wave in range(1, design.waves):
        phi = design.serial ** (t[:, wave] - t[:, wave - 1])
        e[:, wave] = phi * e[:, wave - 1] + np.sqrt(1 - phi**2) * e[:, wave]
    if not design.nugget:
        return e
    return np.sqrt(1 - design.nugget) * e + np.sqrt(design.nugget) * rng.normal(size=t.shape)


def _is_seen(design, y, z, rng):
    """High values leave, or skip waves, in the group z = 1. The others do so by chance."""
    standard = (y - y.mean(axis=0)) / y.std(axis=0)
    cause = standard[:, 1:] if design.informative else standard[:, :-1]
    noise = rng.logistic(size=cause.shape)
    is_seen = (design.dropout & (noise < z * cause - 2)).cumsum(axis=1) == 0
    if design.skipped:
        is_seen = noise > z * standard[:, :1] * (design.skipped != "by chance") - 1
    return np.pad(is_seen, ((0, 0), (1, 0)), constant_values=True)


def simulate(design, seed, units=None):
    """With `stays`, the lasting `level`, and the value `given` the random effects."""
    rng, shape = np.random.default_rng(seed), (n := units or design.units, design.waves)
    t = np.arange(design.waves) + rng.uniform(-0.45, 0.45, shape) * design.uneven
    z = 1 * (np.arange(n) % round(1 / design.share) == 1)[:, None]
    trait = rng.normal(size=(n, 1))
    x = rng.uniform(0, 2, shape) + 0.5 * trait * design.endogenous
    if design.policy:
        x = 1.0 * ((trait > -1.28) & (t >= design.waves // 2))
    e = _errors(design, t, rng) * (1 + z / 2)
    b = 1.2 * (0.6 * trait + 0.8 * rng.normal(size=(n, 1)))
    if design.skipped:
        b = 3 + 1.2 * ERRORS["skewed"].rvs((n, 1), random_state=rng)
    if design.risk_class:
        b = 0.6 * b + 4 * (rng.random((n, 1)) < 0.05 + 0.2 * z)
    means = x.mean(axis=1, keepdims=True)
    explained = means * np.polyfit(means[:, 0], b[:, 0], 1)[0] * design.endogenous
    explained = explained + 4 * 0.2 * z * design.risk_class  # This is z's share in the mean of b.
    fixed = x + z / 2 + 0.3 * t + design.bend * (t - 2) ** 2
    level = fixed + b + design.slope * rng.normal(size=(n, 1)) * (t - 1)
    y = np.clip(np.round(level + e), 0, 20) if design.skipped else level + e
    columns = {"id": np.arange(n)[:, None], "t": t, "x": x, "z": z, "y": y, "level": level}
    columns |= {"error": y - level, "given": fixed + explained + y - level}
    columns["stays"] = _is_seen(design, y, z, rng)
    return pd.DataFrame({name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()})


def truths(design, levels=LEVELS):
    """By tail, q and term. A unit's level is the Huber centre of its values."""
    data = simulate(design, 10**6, 200_000)

    def slopes(column, q):
        model = mq.Model(f"{column} ~ {design.terms}", data, "id", random=None, mundlak=["x"])
        return model.fit(q, n_jobs=1).coef[column].drop("Intercept")

    centre = slopes("error", 0.5)
    found = {
        (tail, q): slopes(column, q) + centre * (tail == "unit")
        for tail, column in COLUMNS.items()
        for q in levels
    }
    return pd.concat(found, names=["tail", "q", "term"])


def _replicate(seed, design, truth):
    data = simulate(design, seed).query("stays")
    tails = mq.regress(f"y ~ {design.terms}", data, "id", "t", q=LEVELS, n_jobs=1)
    table = tails.coefficients.replace({"term": {"x": "within(x)"}})
    table = table.set_index(["tail", "q", "term"]).reindex(truth.index)
    is_reported = table["se"].notna()
    row = {"covers": covers(table, truth).where(is_reported), "reported": is_reported}
    row |= {"bias": (table["estimate"] - truth).where(is_reported)}
    row |= {"width": table["upper"] - table["lower"]}
    return pd.concat(row).astype(float).to_dict()


def study(name, count):
    """A width is given as a multiple of the least that could cover, 3.92 SDs of the estimate."""
    truth = truths(DESIGNS[name])
    each = replicates(_replicate, count, DESIGNS[name], truth)
    each.columns = pd.MultiIndex.from_tuples(each.columns)
    table = each.mean().unstack(0).assign(truth=truth, width=each["width"].median())
    table["ratio"] = table["width"] / (3.92 * each["bias"].std())
    say(f"{name}, {count} replicates\n{table.round(3).to_string()}")
    say(
        f"{name}: covers {table['covers'].min():.1%} to {table['covers'].max():.1%}, "
        f"mean {table['covers'].mean():.1%}; reported at least {table['reported'].min():.1%}; "
        f"median width {table['width'].median():.2f}; ratio {table['ratio'].median():.2f}, "
        f"at most {table['ratio'].max():.2f}; largest bias {table['bias'].abs().max():.2f}"
    )


if __name__ == "__main__":
    for name in sys.argv[2:] or DESIGNS:
        study(name, int(sys.argv[1]) if sys.argv[1:] else 200)
