"""Any exception but `InputError`: python -m tests.benchmarks.small_designs [COUNT].

It runs `regress` on many more simulated designs than tests/test_properties.py has time for.
"""

import sys
import traceback

import numpy as np

from tests.benchmarks.common import say
from tests.test_properties import DESIGNS, answered

if __name__ == "__main__":
    rng, count = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 500
    for _ in range(count):
        design = {name: values[rng.integers(len(values))] for name, values in DESIGNS.items()}
        try:
            answered(design)
        except Exception:
            say(f"{design}\n{traceback.format_exc(limit=-3)}")
    say(f"Tried {count} designs.")
