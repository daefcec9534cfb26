"""Few clusters, surveys and gross errors: python -m tests.benchmarks.designs [PART ...].

The panels are the simulated ones of tests/short_panels.py. Replicate r has seed r.
"""

import sys

import numpy as np

import mqbayes as mq
from tests import short_panels
from tests.benchmarks.common import paper_model, peak_gb, say, timed
from tests.benchmarks.coverage import covers, replicates

ESTIMATORS = {"K = 1": ("discrete", "joint"), "two stages": ("normal", "two-stage")}


def _searches(formula, data, levels, errors="sandwich", scale="ml", **options):
    for name, (effects, method) in ESTIMATORS.items():
        model = mq.Model(formula, data, "id", effects=effects, **options)
        search = model.search(levels, 1, method=method, errors=errors, scale=scale, n_jobs=1)
        yield name, search.coefficients.set_index(["term", "q"]).sort_index()


def _say(title, table):
    say(f"{title}: " + "; ".join(f"{' '.join(map(str, n))} {v:.3f}" for n, v in table.items()))


def _few(seed, n_clusters):
    data, row = short_panels.clustered(n_clusters, seed), {}
    for errors in ("sandwich", "jackknife"):
        for name, table in _searches(
            "y1 ~ x + treated", data, [0.5, 0.9], errors, cluster="school"
        ):
            row |= {(errors, name, q): hit for q, hit in covers(table.loc["treated"], 0).items()}
    return row


def few_clusters():
    for n in (8, 15, 30):
        _say(f"{n} clusters", replicates(_few, 400, n).mean())


def _survey(seed):
    data, row = short_panels.survey(seed), {}
    design = {"weights": "weight", "cluster": "school", "strata": "region"}
    kinds = {"sandwich": design, "jackknife": design | {"errors": "jackknife"}, "naive": {}}
    for kind, options in kinds.items():
        for name, table in _searches("y1 ~ x + z", data, [0.5, 0.9], **options):
            row |= {(kind, name, q): hit for q, hit in covers(table.loc["z"], 0.5).items()}
    return row


def survey():
    _say("Coverage for z", replicates(_survey, 2000).mean())


def _gross(seed):
    clean, levels = short_panels.panel(seed=seed, outcomes=1), [0.25, 0.5, 0.9]
    pairs = [
        dict(_searches("y1 ~ x + z", d, levels, scale="mad"))
        for d in (clean, short_panels.spoiled(clean, seed))
    ]
    classes = mq.datasets.simulate(seed=seed)
    for collected, data in zip(pairs, (classes, short_panels.spoiled(classes, seed)), strict=True):
        search = mq.Model("y1 + y2 ~ x + z", data, "id").search(
            levels, 3, scale="mad", starts=7, n_jobs=1
        )
        collected["three classes"] = search.coefficients.set_index(["term", "q"]).sort_index()
    moves = {
        n: ((pairs[1][n]["estimate"] - t["estimate"]) / t["se"]).abs() for n, t in pairs[0].items()
    }
    return {
        (n, q): v
        for n, m in moves.items()
        for q, v in m.drop("Intercept").groupby("q").max().items()
    }


def gross():
    table = replicates(_gross, 50)
    _say("The larger move of a slope, in errors: mean", table.mean())
    _say("  greatest", table.max(skipna=False))
    _say("  share above one", (table > 1).mean())


def speed():
    cohort = mq.datasets.simulate_mcs().assign(ward=lambda d: d["child"] % 400)
    for name, options, arguments in (
        ("K = 7", {}, {"k": 7}),
        ("two stages", {"effects": "normal"}, {"method": "two-stage"}),
    ):
        model, seconds = paper_model(cohort, cluster="ward", **options), {}
        for errors in ("sandwich", "jackknife"):
            saved = model.fit(0.75, starts=1, errors=errors, **arguments).__getstate__()

            def errors_alone(saved=saved):
                fit = mq.Fit.__new__(mq.Fit)
                fit.__setstate__(saved)
                return timed(lambda: fit.se)[0]

            seconds[errors] = np.median([errors_alone() for _ in range(5)])
        slow, quick = seconds["jackknife"], seconds["sandwich"]
        say(f"400 clusters, {name}: jackknife {slow:.2f} s, {slow / quick:.1f} times the sandwich")
    say(f"  {peak_gb():.2f} GB at the peak")


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (speed, few_clusters, survey, gross):
        part()
