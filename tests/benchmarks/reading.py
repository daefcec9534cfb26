"""`read_table` against pandas on a clean, simulated file: python -m tests.benchmarks.reading."""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks.common import in_new_process, peak_gb, say, timed

READERS = {
    "pandas": pd.read_csv,
    "all": mq.read_table,
    "five": lambda path: mq.read_table(path, columns=["id", "x1", "x2", "n1", "word1"]),
}


def _read(name, path):
    before = peak_gb()
    seconds = timed(lambda: READERS[name](path))[0]
    say(json.dumps([seconds, before, peak_gb()]))


def main():
    rng, n = np.random.default_rng(0), 220_000
    columns = {"id": np.arange(n) // 3}
    columns |= {
        f"x{j}": np.where(rng.random(n) < 0.05, np.nan, rng.normal(size=n).round(3 + j % 4))
        for j in range(50)
    }
    columns |= {f"n{j}": rng.integers(-9, 30, n) for j in range(40)}
    columns |= {f"word{j}": rng.choice(["never", "sometimes", "often"], n) for j in range(9)}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(path := Path(folder, "panel.csv"), index=False)
        run = partial(in_new_process, "tests.benchmarks.reading")
        rounds = [[json.loads(run(name, path)) for name in READERS] for _ in range(5)]
    found = dict(zip(READERS, np.median(rounds, axis=0), strict=True))
    for name, (seconds, before, peak) in found.items():
        say(
            f"{name}: {seconds:.2f} s, {seconds / found['pandas'][0]:.2f} times pandas; "
            f"{peak - before:.3f} GB above the {before:.2f} of the imports"
        )


if __name__ == "__main__":
    _read(*sys.argv[1:]) if sys.argv[1:] else main()
