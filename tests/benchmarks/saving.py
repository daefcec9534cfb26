"""Opening a saved `regress` result at the paper's size: python -m tests.benchmarks.saving."""

import tempfile
from pathlib import Path

import mqbayes as mq
from mqbayes.cli import DEMO
from tests.benchmarks.common import say, timed


def fitted(data):
    tails = mq.regress(DEMO["formula"], data, "child", "wave")
    return tails, repr(tails)


if __name__ == "__main__":
    fitted(mq.datasets.simulate_mcs(400))
    cohort = mq.datasets.simulate_mcs()
    fitting, (tails, text) = timed(lambda: fitted(cohort))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tails.nc")
        saving, _ = timed(lambda: tails.save(path))
        loading, again = timed(lambda: repr(mq.load(path)), 3)
        size = path.stat().st_size
    assert again == text
    say(f"Fitting and printing: {fitting:.1f} s. Saving: {saving:.1f} s, {size / 1e6:.2f} MB")
    say(f"Loading and printing: {loading:.2f} s, which is {loading / fitting:.3f} of that")
