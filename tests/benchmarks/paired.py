"""Speed against another checkout's: python -m tests.benchmarks.paired FOLDER [PART ...].

The two take turns, each in a new process, on every core. Make the other checkout with, say,
``git worktree add ../release 74aca82``.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.answers import trial
from tests.benchmarks.common import say

ROOT = Path(__file__).parents[2]
COHORT = "paper_model({}), [0.5, 0.75, 0.9], range(2, 16)"
SEARCHES = {
    "small": COHORT.format(300),
    "wagepan": (
        "mq.Model('lwage + hours ~ exper + expersq + union + married + educ', "
        "mq.datasets.load('wagepan'), 'nr', 'year', mundlak=['union', 'married']), "
        "[0.25, 0.5, 0.75], range(1, 16)"
    ),
    "paper": COHORT.format(9021),
}
PROGRAM = """
import json, time
import mqbayes as mq
from tests.benchmarks.common import paper_model, timed
model, q, k = {}
model.search(0.5, [1, 2])
cpu = time.process_time()
seconds, search = timed(lambda: model.search(q, k))
cores, table = (time.process_time() - cpu) / seconds, search.table
print(json.dumps([seconds, cores, table["loglik"].tolist(),
table["k"][table["selected"]].tolist()]))
"""
START = """
from tests.benchmarks.common import paper_model
from tests.benchmarks.speed import one_start
print(one_start(paper_model(), 0.75, 5)[0])
"""
COLD = """
import mqbayes as mq
from tests.benchmarks.common import timed
data = mq.datasets.simulate()
mixture = timed(lambda: mq.Model("y1 + y2 ~ x + z", data, "id").fit(0.75, 3).se)[0]
normal = mq.Model("y1 + y2 ~ x + z", data, "id", effects="normal")
print([mixture, timed(lambda: normal.fit(0.75, method="two-stage").se)[0]])
"""
THREE_TAILS = """
import json
from tests.benchmarks.common import paper_model, peak_gb, timed
def analyse(size):
    model = paper_model(size, effects="normal")
    levels, tails = [0.1, 0.25, 0.5, 0.75, 0.9], ["unit", "occasion", "population"]
    found = model.search(levels, [1, 2], tail=tails, n_jobs={n_jobs})
    return found, found.coefficients, [search.check() for search in found.values()]
if {is_warm}:
    analyse(100)
seconds, (found, _, _) = timed(lambda: analyse({size}))
print(json.dumps([seconds, peak_gb(), *found["unit"].table["loglik"][:2]]))
"""
REGRESS = """
import json, os, tempfile
import pandas as pd
import mqbayes as mq
from mqbayes.cli import DEMO
from tests.benchmarks.common import peak_gb, timed
def shown(formula, data, unit, time):
    tails = mq.regress(formula, data, unit, time)
    return tails, repr(tails)
trial = "y ~ arm * t", pd.read_csv({trial!r}), "id", "t"
"""
OF_COHORT = """
def waits(size):
    study = DEMO["formula"], mq.datasets.simulate_mcs(size), "child", "wave"
    seconds, (tails, _) = timed(lambda: shown(*study))
    with tempfile.TemporaryDirectory() as folder:
        return seconds, timed(lambda: tails.report(os.path.join(folder, "report.html")))[0]
waits(400)
print(json.dumps([*waits(9021), peak_gb()]))
"""
OF_TRIAL = """
print(json.dumps([timed(lambda: shown(*trial))[0], timed(lambda: shown(*trial), 7)[0]]))
"""
TWO_STAGES = "from tests.benchmarks.two_stage import _two_stages; _two_stages(9021, '3')"


def _python(folder, program, **env):
    command = [sys.executable, "-c", program]
    return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | env))


def _run(folder, name, **env):
    programs = {"start": START, "cold": COLD, "two-stage": TWO_STAGES}
    return _python(folder, programs.get(name) or PROGRAM.format(SEARCHES[name]), **env)


def _of_regress(folder, ending, rounds, is_cold=False):
    """The medians of what a program prints, in the other checkout and in this one."""

    def run(where):
        with tempfile.TemporaryDirectory() as scratch:
            trial(0).to_csv(file := os.path.join(scratch, "trial.csv"))
            env = {"NUMBA_CACHE_DIR": scratch} if is_cold else {}
            return _python(where, REGRESS.format(trial=file) + ending, **env)

    return np.median([(run(folder), run(ROOT)) for _ in range(rounds)], axis=0)


def regress_cohort(folder):
    """The call with its display, and then the report, at the paper's size."""
    other, ours = _of_regress(folder, OF_COHORT, 2)
    say(
        f"regress: {ours[0]:.1f} s, {other[0] / ours[0]:.2f} times as fast; its report: "
        f"{ours[1]:.1f} s, {other[1] / ours[1]:.2f} times; {ours[2]:.2f} GB for {other[2]:.2f}"
    )


def regress_trial(folder):
    """A trial of 150 units and five waves with dropout, from an empty cache and then warm."""
    other, ours = _of_regress(folder, OF_TRIAL, 3, is_cold=True)
    say(
        f"A trial: {ours[0]:.1f} s from an empty cache, {ours[0] / other[0]:.2f} of the other's "
        f"time; {ours[1]:.2f} s warm, {other[1] / ours[1]:.2f} times as fast"
    )


def three_tails(folder):
    """Five levels, K = 1 and 2 with normal effects, errors and checks, at the paper's size."""
    for n_jobs in (None, 1):
        program = THREE_TAILS.format(size=9021, n_jobs=n_jobs, is_warm=True)
        pairs = np.array([(_python(folder, program), _python(ROOT, program)) for _ in range(2)])
        other, ours = np.median(pairs, axis=0)
        say(
            f"Three tails, n_jobs={n_jobs}: {ours[0]:.1f} s, {other[0] / ours[0]:.2f} times as "
            f"fast; {ours[1]:.3f} GB for {other[1]:.3f}; maxima higher by {ours[2:] - other[2:]}"
        )


def three_tails_cold(folder):
    """The same on 400 units, from an empty cache."""

    def run(where):
        with tempfile.TemporaryDirectory() as cache:
            program = THREE_TAILS.format(size=400, n_jobs=None, is_warm=False)
            return _python(where, program, NUMBA_CACHE_DIR=cache)[0]

    other, ours = np.median([(run(folder), run(ROOT)) for _ in range(3)], axis=0)
    say(f"Three tails from an empty cache: {ours:.1f} s, {ours / other:.2f} of {other:.1f} s")


def cold(folder):
    def run(where):
        with tempfile.TemporaryDirectory() as cache:
            return _run(where, "cold", NUMBA_CACHE_DIR=cache)

    other, ours = np.median([(run(folder), run(ROOT)) for _ in range(2)], axis=0)
    say(
        f"From an empty cache: a mixture {ours[0]:.1f} s and two stages {ours[1]:.1f} s, against "
        f"{other[0]:.1f} and {other[1]:.1f}; {other.sum() / ours.sum():.2f} times as fast"
    )


def two_stages(folder):
    pairs = np.array([(_run(folder, "two-stage"), _run(ROOT, "two-stage")) for _ in range(6)])[1:]
    (_, their_gb), (seconds, gb) = np.median(pairs, axis=0)
    ratio = np.median(pairs[:, 0, 0] / pairs[:, 1, 0])
    say(f"Two stages: {seconds:.2f} s, {ratio:.2f} times as fast; {gb:.3f} GB for {their_gb:.3f}")


def one_start(folder):
    pairs = [(_run(folder, "start"), _run(ROOT, "start")) for _ in range(7)]
    say(f"One start: {statistics.median(ours / other for other, ours in pairs):.2f} times as long")


def compare(folder, name):
    pairs = [(_run(folder, name), _run(ROOT, name)) for _ in range(2 if name == "paper" else 3)]
    ratio = statistics.median(other[0] / ours[0] for other, ours in pairs)
    other, ours = pairs[-1]
    lower = np.subtract(ours[2], other[2]) < -0.1
    say(
        f"{name}: {ours[0]:.1f} s on {ours[1]:.1f} cores "
        f"against {other[0]:.1f} s on {other[1]:.1f}; "
        f"{ratio:.2f} times as fast; {lower.sum()} of {len(lower)} cells lower by 0.1; "
        f"K {ours[3]} against {other[3]}"
    )


if __name__ == "__main__":
    parts = {"cold": cold, "two-stage": two_stages, "start": one_start}
    parts |= {"three-tails": three_tails, "three-tails-cold": three_tails_cold}
    parts |= {"regress": regress_cohort, "trial": regress_trial}
    for name in sys.argv[2:] or [*parts, *SEARCHES]:
        parts[name](sys.argv[1]) if name in parts else compare(sys.argv[1], name)
