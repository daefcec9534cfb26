"""Speed against the peers, all in one run: python -m tests.benchmarks.speed [PART ...]."""

import json
import os
import sys
import tempfile
import timeit
from functools import partial

import numpy as np
from scipy import stats

import mqbayes as mq
from mqbayes.maximisation.options import MAX_ITER, Candidate, Options
from mqbayes.maximisation.searching import race, starts
from mqbayes.maximisation.searching.workers import one_blas_thread, workers
from tests import oracle
from tests.benchmarks import common
from tests.benchmarks.common import COMPONENTS, LEVELS, paper_model, say, timed

MODULE = "tests.benchmarks.speed"


def one_start(model, q, k, repeats=15, **options):
    """A warm fit on one core, with the information matrix and the checks that every fit has."""
    run = partial(model.fit, q, k, starts=1, n_jobs=1, **options)
    run()
    return timed(run, repeats)


def plain_em():
    model = paper_model()
    seconds, fit = one_start(model, 0.75, 7)
    layout, outcomes = model._data.layout(7), model._panel.outcomes
    parts = layout.parts(
        next(starts.own_starts(layout, starts.unit_profiles(model._data), 1, 0))[1]
    )
    tables = np.array([o.basis.coefficients(parts.by_class(h)) for h, o in enumerate(outcomes)])
    start = (
        tables[:, :, 0].T,
        tables[:, 0, 1:],
        np.exp(parts.log_scale) * [o.basis.scale for o in outcomes],
    )
    arrays = [o.y for o in outcomes], outcomes[0].x[:, 1:], outcomes[0].unit
    with one_blas_thread():
        slow, (trace, _) = timed(lambda: oracle.plain_em(*arrays, start, 0.75, 1.345))
    say(f"One start, K = 7, q = 0.75: {seconds:.3f} s, log-likelihood {fit.loglik:.4f}")
    say(
        f"  plain NumPy EM: {slow:.1f} s, {trace[-1]:.4f}, {len(trace)} steps; "
        f"ratio {slow / seconds:.0f}"
    )


def flexmix():
    """Returns flexmix's time, or None."""
    model = paper_model(outcomes="internalising")
    if (peer := common.in_r("flexmix", "flexmix.R", model)) is None:
        return None
    slow, loglik = peer
    seconds, fit = one_start(model, 0.5, 3, c=np.inf)
    say(
        f"One start, one outcome, K = 3, Gaussian: {seconds:.4f} s, log-likelihood {fit.loglik:.4f}"
    )
    say(f"  flexmix: {slow:.1f} s, {loglik:.4f}; ratio {slow / seconds:.0f}")
    return slow


def _search(n_jobs):
    model = paper_model()

    def run():
        search = model.search(LEVELS, COMPONENTS, n_jobs=int(n_jobs))
        return search, search.coefficients

    seconds, (search, _) = timed(run)
    say(json.dumps([seconds, common.peak_gb(), search.table["loglik"].tolist()]))


def _every_start_to_convergence():
    model, best = paper_model(), []
    profiles, options = starts.unit_profiles(model._data), Options(1.345, "huber")
    with workers(model._data, None, False) as pool:
        for cell in (Candidate(q, k, 1) for q in LEVELS for k in COMPONENTS):
            problem = options.problem(model._panel, model._data, cell)
            points = starts.own_starts(problem.layout, profiles, 1 + 3 * (cell.k - 1), 0)
            jobs = [
                partial(race.advance, problem, np.inf, MAX_ITER, [race.Run(*p)]) for p in points
            ]
            best.append(max(run.value for [run] in pool.map(jobs)))
    return np.array(best) + model._panel.log_jacobians().sum()


def search():
    peer = flexmix()
    (two, memory, loglik), (one, _, serial) = (
        json.loads(common.in_new_process(MODULE, "_search", n_jobs)) for n_jobs in (2, 1)
    )
    say(f"The paper's search, with errors: {two:.1f} s on two cores, {memory:.2f} GB")
    say(f"  one core: {one:.1f} s, ratio {one / two:.2f}; same result: {loglik == serial}")
    if peer:
        say(f"  as long as {two / peer:.1f} flexmix fits")
    seconds, exhaustive = timed(_every_start_to_convergence)
    gain = loglik - exhaustive
    say(f"  against all 987 starts run to convergence ({seconds:.0f} s): within 0.1 or higher in")
    say(
        f"  {(gain > -0.1).sum()} of {len(gain)} cells, "
        f"higher by more than 0.1 in {(gain > 0.1).sum()},"
    )
    say(f"  worst {gain.min():.3f}, best {gain.max():.1f}")
    say(f"  least rise with K: {np.diff(np.reshape(loglik, (len(LEVELS), -1))).min():.1f}")


def _size(factor):
    seconds, fit = one_start(paper_model(9021 * int(factor)), 0.75, 5, repeats=1)
    seconds += timed(lambda: fit.se)[0]
    say(
        f"{fit.n_units:,} units: one start at K = 5 with errors {seconds:.2f} s; "
        f"{common.peak_gb():.2f} GB"
    )


def _pass_times(fits, rounds):
    """Seconds per pass, (rounds, sizes).

    The machine's speed drifts, so the sizes take turns, in random order. Each is timed over the
    same number of rows, so that interruptions weigh alike, after a pass that fills the cache.
    Where the scratch space lies moves a time by some percent, so each round has its own.
    """
    spaces = [[fit._result.estimate.objective().likelihood for fit in fits] for _ in range(rounds)]
    times, rng = np.empty((rounds, len(fits))), np.random.default_rng(0)
    for row, likelihoods in zip(times, spaces, strict=True):
        for j in rng.permutation(len(fits)):
            count = fits[-1].n_units // fits[j].n_units
            run = partial(likelihoods[j], fits[j]._result.estimate.theta)
            run()
            row[j] = timeit.timeit(run, number=count) / count
    return times


def _growth(k, factors, **options):
    fits = [paper_model(9021 * factor, **options).fit(0.75, k, starts=1) for factor in factors]
    times, classes = _pass_times(fits, 500), k * len(fits[0].scale)
    say(f"K = {k}, {len(fits[0].scale)} outcome(s)")
    for fit, seconds in zip(fits, times.T, strict=True):
        rows = len(fit._result.estimate.panel.data)
        each = np.median(seconds)
        growth = seconds / times[:, 0]
        low, high = stats.quantile_test(growth).confidence_interval(0.95)
        say(
            f"  {rows:,} rows: pass {each * 1e3:.2f} ms, {each / rows / classes * 1e9:.2f} ns per "
            f"row x outcome x component; {np.median(growth):.2f} times the first "
            f"({low:.2f}-{high:.2f})"
        )


def scale():
    factors = (1, 10, 100)
    for factor in factors:
        say(common.in_new_process(MODULE, "_size", factor))
    _growth(5, factors)
    _growth(3, factors[:2])
    _growth(3, factors[:2], outcomes="internalising")


def quantile():
    wages = "lwage + hours ~ exper + expersq + union + married + educ"
    wagepan = mq.Model(wages, mq.datasets.load("wagepan"), "nr", mundlak=["union", "married"])
    for name, model, k in (("wagepan", wagepan, 4), ("the paper's size", paper_model(), 7)):
        for q, count in ((0.5, None), (0.9, None), (0.5, 1), (0.9, 1)):
            fit = partial(model.fit, q, k, starts=count, n_jobs=1)
            huber, exact = (timed(partial(fit, loss=loss), 3)[0] for loss in ("huber", "quantile"))
            say(
                f"Quantile loss, {name}, K = {k}, q = {q}, {count or 'default'} start(s): "
                f"{exact:.3f} s against {huber:.3f} s, ratio {exact / huber:.1f}"
            )


def markov():
    for q in LEVELS:
        mixture = one_start(paper_model(), q, 3)[0]
        chain = one_start(paper_model(markov="1"), q, 1, states=3)[0]
        say(
            f"One start, q = {q}, 3 states: {chain:.3f} s; K = 3: {mixture:.3f} s; "
            f"ratio {chain / mixture:.1f}"
        )


def graph():
    import pymc as pm

    model = paper_model()
    fit, plain = model.fit(0.75, 7), model.to_pymc(0.75, 7, priors=mq.Priors.flat())
    function = plain.compile_fn([plain.observedlogp, plain.dlogp()], inputs=plain.value_vars)
    point = pm.initial_point.make_initial_point_fn(model=plain, overrides=fit.initvals)(0)
    with one_blas_thread():
        slow, (loglik, _) = timed(lambda: function(point), 30)
    fast = timed(
        partial(fit._result.estimate.objective().likelihood, fit._result.estimate.theta), 500
    )[0]
    say(f"Log-likelihood and gradient, K = 7: {fast * 1e3:.2f} ms, {fit.loglik:.4f}")
    say(
        f"  plain graph, PyMC {pm.__version__}: {slow * 1e3:.1f} ms, {loglik:.4f}; "
        f"ratio {slow / fast:.0f}"
    )


def _first_fit():
    model = paper_model()
    say(f"{timed(lambda: model.fit(0.75, 7, starts=1))[0]:.2f}")


def cold():
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder}
        first, second = (common.in_new_process(MODULE, "_first_fit", env=env) for _ in range(2))
    say(f"A process's first fit: {first} s when it compiles, {second} s from the cache")


PARTS = (cold, plain_em, search, scale, quantile, markov, graph)

if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("_"):
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        common.describe_machine()
        for part in [globals()[name] for name in sys.argv[1:]] or PARTS:
            part()
