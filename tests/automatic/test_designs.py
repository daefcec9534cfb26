"""`regress` on designs that lie just beside the ordinary one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests.real_panels import real_panel
from tests.tail_panels import noisy_panel, panel, trial

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def middle(formula, data, term, **options):
    """The coefficient at q = 0.5, by tail."""
    tails = mq.regress(formula, data, "id", "time", q=0.5, **options)
    return tails.coefficients.set_index(["term", "tail"]).loc[term]


def test_one_extra_visit_does_not_bring_back_the_bias_of_dropout():
    data = trial(250)
    extra = pd.concat([data, data.query("time == 4").iloc[:1].assign(time=5)], ignore_index=True)
    before, after = (middle("y ~ arm * time", table, "arm:time") for table in (data, extra))
    assert_allclose(after["estimate"], before["estimate"], atol=0.01)
    assert (after["z"].abs() < 2).all()


@pytest.mark.parametrize("adopters", [0.85, 0.95])
def test_a_policy_that_most_units_adopt_is_split(adopters):
    data = panel(200, 4)
    adopts = data["id"] < 200 * adopters
    data = data.assign(policy=1 * (adopts & (data["time"] > 1)), y1=data["y1"] + 4 * adopts)
    found = middle("y1 ~ policy + C(time)", data, "within(policy)", tail="population")
    dummies = pd.get_dummies(data[["policy", "time", "id"]], columns=["time", "id"])
    fixed_effects = np.linalg.lstsq(dummies.to_numpy(float), data["y1"], rcond=None)[0][0]
    assert abs(found["estimate"].item() - fixed_effects) < found["se"].item()


def test_a_covariate_that_trends_is_not_taken_for_time():
    data = panel(200, 4)
    trait = data["level"] - data["x"] - 0.3 * data["time"]
    data["w"] = data["time"] + 0.4 * trait + 0.2 * np.random.default_rng(0).normal(size=len(data))
    found = middle("y1 ~ w + x + time", data, "within(w)", tail="population")
    assert abs(found["z"].item()) < 2.5


def test_an_event_study_keeps_the_means_that_are_not_collinear():
    data = panel(90, 6)
    start = np.array([2, 3, 99])[data["id"] % 3]
    data["since"] = np.where(start > 50, -1, (data["time"] - start).clip(-2, 2))
    data["y1"] += 3 * (start < 50)
    formula = "y1 ~ C(since, contr.treatment(-1)) + C(time)"
    tails = mq.regress(formula, data, "id", "time", q=0.5, tail="population", c=np.inf)
    dummies = pd.get_dummies(data[["since", "time", "id"]].astype(str)).drop(columns="since_-1")
    fixed_effects = np.linalg.lstsq(dummies.to_numpy(float), data["y1"], rcond=None)[0][:4]
    within = tails.coefficients.query("term.str.startswith('within')")["estimate"]
    assert_allclose(within, fixed_effects, atol=1e-5)


def test_a_lagged_outcome_is_not_split_and_its_bias_is_named():
    data = panel(150, 5).assign(last=lambda table: table.groupby("id")["y1"].shift()).dropna()
    tails = mq.regress("y1 ~ last + x", data, "id", "time", q=0.5)
    assert tails.choices.loc["mundlak", "value"] == ["x"] and "Nickell" in " ".join(tails.warnings)


def test_time_is_elapsed_time_when_the_clocks_go_back():
    data = panel(50, 8, serial=0.5)
    hours = pd.Timestamp("2021-11-07 02:00", tz="UTC") + pd.to_timedelta(data["time"], unit="h")
    tables = data, data.assign(time=hours.dt.tz_convert("America/New_York"))
    options = {"effects": "normal", "serial": True}
    counted, local = (mq.Model("y1 ~ x", t, "id", "time", **options).fit() for t in tables)
    assert_allclose(local.estimates("typical_corr"), counted.estimates("serial_corr"), rtol=1e-4)
    assert "serial correlation at the typical gap" in str(local.summary())


def test_value_labels_keep_the_spacing_of_their_codes(tmp_path):
    months = np.array([0, 1, 3, 12])
    data = panel(80, 4, serial=0.5).assign(time=lambda table: months[table["time"]])
    labels = {"time": {int(month): f"Month {month}" for month in months}}
    data.to_stata(tmp_path / "trial.dta", write_index=False, value_labels=labels)
    options = {"effects": "normal", "serial": True}
    tables = data, mq.read_table(tmp_path / "trial.dta")
    plain, labelled = (mq.Model("y1 ~ x", t, "id", "time", **options).fit() for t in tables)
    assert labelled.loglik == pytest.approx(plain.loglik)


def test_the_three_tails_agree_in_the_middle_when_a_term_acts_through_classes():
    data = panel(300, 3)
    is_high = np.random.default_rng(1).random(300)[data["id"]] < 0.3 + 0.3 * data["z"]
    found = middle("y1 ~ z + x", data.assign(y1=data["y1"] + 6 * is_high), "z")
    assert found["estimate"].min() > 1.2 and np.ptp(found["estimate"]) < 1.5 * found["se"].max()


def test_one_very_long_unit_is_named_as_the_support_of_a_trend():
    data = pd.concat([panel(100, 4), panel(1, 90, seed=1).assign(id=100)], ignore_index=True)
    tails = mq.regress("y1 ~ time", data, "id", "time", q=0.5, tail="population")
    slope = tails.coefficients.iloc[-1]
    assert slope["lower"] < 0.3 < slope["upper"] and "rest on a few" in " ".join(tails.warnings)


@pytest.mark.parametrize(("nugget", "chosen"), [(0.0, True), (0.5, "nugget")])
def test_a_nugget_is_chosen_where_there_is_one(nugget, chosen):
    data = noisy_panel(290, 12, nugget)
    tails = mq.regress("y1 ~ x", data, "id", "time", q=0.5, tail="occasion", method="two-stage")
    assert tails.choices.loc["serial", "value"] == chosen


@pytest.mark.slow
def test_bilirubin_rises_in_every_tail():
    """An ordinary mixed model gives 0.18 a year. The rows that were seen show no rise at all."""
    data = real_panel("liver")[1].eval("time = day / 365.25")
    assert (
        middle("log(bili) ~ time + age + sex", data, "time")["estimate"].between(0.13, 0.19).all()
    )


@pytest.mark.slow
def test_a_real_panel_keeps_its_choices_and_findings_under_harmless_changes():
    formula, data, unit, time = real_panel("blues")
    original = mq.regress(formula, data, unit, time)
    added = data.query("month == 8").dropna().iloc[:1].assign(month=9)
    changed = pd.concat([data, added], ignore_index=True).eval("month = 30 * month + 1000")
    names = {"month": "study day", "treatment": "a", unit: "who"}
    formula = "bdi ~ a + baseline + `study day`"
    other = mq.regress(formula, changed.rename(columns=names), "who", "study day")
    kept = original.choices["value"].drop("random")
    assert other.choices["value"].drop("random").tolist() == kept.tolist()
    assert other.choices.loc["random", "value"] == "1 + `study day`"
    assert other.findings["pattern"].tolist() == original.findings["pattern"].tolist()
    tables = [one.coefficients.query("term == 'baseline'") for one in (original, other)]
    assert (abs(tables[0]["estimate"] - tables[1]["estimate"]) < 0.2 * tables[0]["se"]).all()
