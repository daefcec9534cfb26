"""Who was meant to be seen when, and which columns are time. Nothing is fitted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mqbayes as mq
from mqbayes.automatic.call import quiet_model
from mqbayes.panel.schedule.schedule import schedule_of
from tests.tail_panels import noisy_panel, panel, with_dropout


def schedule(data, formula="y1 ~ x"):
    return schedule_of(quiet_model(data, {"formula": formula, "unit": "id", "time": "time"})._panel)


def test_gaps_and_dropout_are_absent_and_only_dropout_is_leaving():
    data = panel(40, 4).query("not (id == 0 and time == 1) and not (id == 1 and time > 1)")
    found = schedule(data)
    assert found.leavers.tolist() == [1] and found.absent.time.tolist() == [1, 2, 3]


def test_nobody_leaves_a_rotating_panel():
    found = schedule(panel(140, 4).eval("time = time + id % 7"))
    assert len(found.leavers) == 0 and len(found.absent.time) == 0


@pytest.mark.parametrize("time", [1.5, 4, 400])
def test_one_more_row_changes_no_other_units_plan(time):
    data = with_dropout(panel(200, 4))
    stayer = data.query("time == 3").iloc[:1]
    before, after = schedule(data), schedule(pd.concat([data, stayer.assign(time=time)]))
    assert after.shares_waves and after.leavers.tolist() == before.leavers.tolist()
    assert after.absent.time.tolist() == before.absent.time.tolist()


def test_a_visit_that_is_held_on_two_days_is_missed_by_nobody():
    found = schedule(panel(40, 6).eval("time = time + 0.05 * (id % 2) * (time == 3)"))
    assert len(found.absent.time) == 0


def test_units_with_times_of_their_own_are_planned_one_typical_gap_apart():
    data = noisy_panel(200, 6, jitter=0.3).query("id >= 50 or time < 2.5")
    found = schedule(data)
    assert not found.shares_waves and found.leavers.tolist() == list(range(50))
    assert 2 * 50 <= len(found.absent.time) <= 3 * 50 + 60


@given(st.floats(-1e4, 1e4), st.sampled_from([1 / 365.25, 0.1, 7, 3600]), st.sampled_from([0, 0.3]))
def test_the_origin_and_the_unit_of_time_decide_nothing(shift, factor, jitter):
    data = noisy_panel(60, 5, jitter=jitter).sample(frac=0.8, random_state=0)
    before, after = schedule(data), schedule(data.assign(time=(data["time"] + shift) * factor))
    assert before.leavers.tolist() == after.leavers.tolist()
    assert before.absent.before.tolist() == after.absent.before.tolist()


@pytest.mark.parametrize(
    ("column", "is_time"),
    [
        ("time - 8", True),
        ("time > 1", True),
        ("20 + id % 17 + time", True),
        ("(time > 1) & (id % 20 > 0)", False),
        ("(time > 1) & (id > 0)", False),
        ("time + x / 4", False),
    ],
)
def test_only_an_exact_function_of_time_is_time(column, is_time):
    data = panel(200, 4).assign(w=lambda table: 1.0 * table.eval(column))
    assert schedule(data, "y1 ~ w + I(time ** 3)").is_time("w") == is_time


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (panel(40), {"time": None}, "time"),
        (panel(40).assign(time=lambda d: "week " + (8 + d["time"]).astype(str)), {}, "order"),
        (with_dropout(panel(40)), {"random": None, "effects": "discrete"}, "random effects"),
        (panel(100, 60).query("id < 11 or time < 2"), {}, "round 'time' to fewer waves"),
    ],
)
def test_filling_that_cannot_be_done_says_what_to_do(data, options, message):
    options = {"time": "time", "effects": "normal"} | options
    with pytest.raises(mq.InputError, match=message):
        mq.Model("y1 ~ x", data, "id", fill=True, **options).fit(tail="population")


def test_an_ordered_factor_counts_in_steps():
    data = with_dropout(panel(60))
    visits = pd.Categorical.from_codes(data["time"], ["pre", "post", "late"], ordered=True)
    named = schedule(data.assign(time=visits))
    np.testing.assert_array_equal(named.leavers, schedule(data).leavers)
