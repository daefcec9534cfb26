"""Searches against another checkout's: python -m tests.benchmarks.paired FOLDER [PART ...].

The two take turns, each in a new process, on every core. Make the other checkout with, say,
``git worktree add ../release ad3fead``.
"""

import json
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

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


def _run(folder, name):
    program = START if name == "start" else PROGRAM.format(SEARCHES[name])
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=folder))


def one_start(folder):
    pairs = [(_run(folder, "start"), _run(ROOT, "start")) for _ in range(7)]
    say(f"One start: {statistics.median(own / other for other, own in pairs):.2f} times as long")


def compare(folder, name):
    pairs = [(_run(folder, name), _run(ROOT, name)) for _ in range(2 if name == "paper" else 3)]
    ratio = statistics.median(other[0] / own[0] for other, own in pairs)
    other, own = pairs[-1]
    lower = np.subtract(own[2], other[2]) < -0.1
    say(
        f"{name}: {own[0]:.1f} s on {own[1]:.1f} cores against {other[0]:.1f} s on {other[1]:.1f}; "
        f"{ratio:.2f} times as fast; {lower.sum()} of {len(lower)} cells lower by 0.1; "
        f"K {own[3]} against {other[3]}"
    )


if __name__ == "__main__":
    for name in sys.argv[2:] or ["start", *SEARCHES]:
        one_start(sys.argv[1]) if name == "start" else compare(sys.argv[1], name)
