"""Which starts a race drops."""

import numpy as np

from mqbayes.maximisation.searching.race import Run, _drop_crawlers


def test_a_crawling_start_is_dropped_only_if_the_lead_is_out_of_reach():
    def rising(pace):
        return Run("units", np.zeros(1), list(-20 + pace * np.arange(-299, 1)))

    runs = [Run("added", np.zeros(1), [-10.0], "converged"), rising(0.01), rising(0.02)]
    _drop_crawlers(runs, max_iter=1000)  # in 700 more steps they would gain 7 and 14
    assert [run.status for run in runs] == ["converged", "outpaced", "running"]
