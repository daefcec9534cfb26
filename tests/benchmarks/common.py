"""What the benchmarks share."""

import platform
import resource
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import joblib

import mqbayes as mq
from mqbayes.cli import DEMO

LEVELS, COMPONENTS = [0.5, 0.75, 0.9], range(2, 16)
TERMS = DEMO["formula"].split("~")[1]
warnings.simplefilter("ignore", mq.FitWarning)


def paper_model(n_units=9021, outcomes="internalising + externalising", **options):
    """The paper's specification on the simulated cohort: 16 fixed effects for each outcome."""
    data = mq.datasets.simulate_mcs(n_units)
    return mq.Model(
        f"{outcomes} ~ {TERMS}", data, "child", "wave", mundlak=DEMO["mundlak"], **options
    )


def timed(function, repeats=1):
    """The median time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def peak_gb():
    """This process's peak memory."""
    if (status := Path("/proc/self/status")).exists():  # getrusage would count the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def in_new_process(module, *arguments, env=None):
    """Run a part on its own, so that its peak memory is its own. Returns its last line."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=env).stdout
    return output.strip().splitlines()[-1]


def say(text):
    print(text, flush=True)


def describe_machine():
    say(f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}")
