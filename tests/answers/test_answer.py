"""What `regress` answers, on simulated studies whose truth is known and on real trials."""

import pickle
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mqbayes as mq
from mqbayes.answers import robustness
from mqbayes.answers.measure import Measure
from tests import tail_panels
from tests.benchmarks.answers import confounded, trial
from tests.real_panels import PANELS, real_panel
from tests.tail_panels import panel

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
ODD = "<b>$5 & 10%</b> {x}"
DATA = trial(0, effect=2.0).assign(arm=lambda table: np.where(table["arm"], "drug", "placebo"))
LABELS = {"id": "patients", "y": ODD, "t": "month", "arm[drug]": "the {units} drug"}
QUICK = {"tail": "population", "q": [0.1, 0.5, 0.9]}


@pytest.fixture(scope="module")
def tails():
    return mq.regress("y ~ arm * t", DATA, "id", "t", labels=LABELS)


def quick(formula, data, time="time", **options):
    return mq.regress(formula, data, "id", time, **QUICK | options)


def test_the_comparisons_are_the_average_effects_at_the_visits(tails):
    expected = tails["population"].average_effect("arm", at={"t": range(5)}).reset_index()
    found = tails.comparisons.sort_values(["q", "time"])
    names = ["q", "estimate", "se", "lower", "upper"]
    assert_allclose(found[names], expected[names], rtol=1e-5)
    assert set(found["contrast"]) == {"placebo vs drug"} and set(found["pattern"]) == {"shift"}
    assert found["source"].isna().all()


def test_the_answer_opens_with_the_last_visit_in_the_middle(tails):
    lead = tails.comparisons.query("time == 4 and q == 0.5").iloc[0]
    opening = (
        f"At month = 4, in the middle of the distribution, {ODD} was {-lead.estimate:.2f} lower"
    )
    assert tails.answer.startswith(opening) and "“the {units} drug”" in tails.answer
    assert " ".join(repr(tails).split()).startswith(opening) and len(repr(tails).split()) <= 200
    assert not re.search(r"caus|effect|tail|M-quantile|q = ", tails.answer)


def test_each_analysis_has_a_call_that_repeats_it(tails):
    table = tails.robustness().query("q == 0.5")
    assert len(table) == 6 and "Six other reasonable analyses" in tails.answer
    lead = tails.comparisons.query("time == 4 and q == 0.5").iloc[0]
    assert_allclose(table["shift"], (table["estimate"] - lead.estimate) / lead.se)
    for row in table.itertuples():
        again = eval(row.call, {"mq": mq, "data": DATA}).comparisons.query("time == 4 and q == 0.5")
        assert_allclose(again[["estimate", "se"]].iloc[0], [row.estimate, row.se], rtol=1e-4)


def test_the_answer_survives_saving_whether_or_not_it_was_read(tails, tmp_path):
    unread = mq.regress("y ~ arm * t", DATA, "id", "t", labels=LABELS)
    unread.save(tmp_path / "tails.nc")
    for copy in (mq.load(tmp_path / "tails.nc"), pickle.loads(pickle.dumps(tails))):
        assert copy.answer == tails.answer
        assert_frame_equal(copy.robustness(), tails.robustness(), rtol=1e-4)
        assert str(copy.table("comparisons")) == str(tails.table("comparisons"))
    again = copy.model.search(0.5, tail=list(tails), errors=tails.choices.loc["errors", "value"])
    assert_allclose(again["unit"].best().coef, tails["unit"].best(0.5).coef, atol=1e-5)


def test_pooling_keeps_the_focus_and_the_answer():
    data = panel(100)
    tables = [data.assign(x=data["x"].mask(data.index % 9 == 0, x)) for x in (0.5, 1.5)]
    each = [quick("y1 ~ x + z", table, focus="z") for table in tables]
    pooled = mq.pool(each)
    means = np.mean([one.comparisons["estimate"] for one in each], axis=0)
    assert_allclose(pooled.comparisons["estimate"], means)
    assert "for z = 1 than for z = 0" in pooled.answer and len(pooled.robustness())


def test_the_tables_and_the_figure_keep_a_users_text(tails, tmp_path):
    for kind in ("comparisons", "sample"):
        table = tails.table(kind)
        assert ODD in str(table) and "<b>$" not in table.as_html()
        assert r"\$5 \& 10\%" in table.as_latex()
        table.to_word(tmp_path / "table.docx")
    values = DATA.query("t == 4 and arm == 'placebo'")["y"]
    last = tails.table("sample").tables[0].rows[-1]
    assert last[::2] == ["4", f"{len(values)}: {values.mean():.2f} ({values.std():.2f})"]
    chosen = tails.table(q=[0.1, 0.9], intervals=True).tables[0]
    assert chosen.header == ["", "q = 0.1", "q = 0.9"] and " to " in chosen.rows[1][1]
    left, right = tails.plot("answer", labels={"t": "Visit"}).axes
    assert left.get_xlabel() == "Visit" and len(left.lines) == 12
    lead = tails.comparisons.query("time == 4")["estimate"]
    assert_allclose(right.lines[0].get_ydata(), lead)
    assert "<b>$" not in tails._repr_html_() and "<img" in tails._repr_html_()


@pytest.mark.parametrize("widens", ["units", "occasions"])
def test_a_wider_spread_has_its_source(widens):
    found = mq.regress("y ~ arm + t", trial(1, 280, 6, widens=widens), "id", "t", q=[0.1, 0.5, 0.9])
    assert found.comparisons[["pattern", "source"]].iloc[0].tolist() == ["widens", widens]
    phrase = "differences between units" if widens == "units" else "variation within units"
    assert "more spread out for arm = 1" in found.answer and phrase in found.answer


@pytest.mark.slow
def test_a_wrong_curve_and_a_stable_trait_matter():
    curved = quick("y ~ arm * t", trial(0, bend=0.5, leaving=1.0), "t")
    assert "depends on the analysis" in curved.answer and "with time as a factor" in curved.answer
    split = quick("y ~ x + t", confounded(0, 1.0), "t")
    assert split.robustness().query("analysis == 'focus not split'")["matters"].all()
    assert "Between different units" in split.answer
    mixed = quick("y ~ x + t", confounded(0, 1.0), "t", mundlak=None)
    assert "within the units that change" in mixed.answer
    assert "gives more weight to changes within units" in mixed.answer


def test_a_gap_that_opens_and_closes_is_quoted_at_its_peak():
    data = panel(120, 5).eval("y1 = y1 + 0.8 * z * time * (4 - time) - z / 2")
    found = quick("y1 ~ z * (time + I(time ** 2))", data)
    assert "largest at time = 2: 3." in found.answer and "no clear" not in found.answer


def test_a_difference_at_one_early_visit_is_quoted_with_a_caution():
    _, *others = real_panel("blues")
    found = mq.regress("bdi ~ treatment * C(month) + baseline", *others)
    early = found.comparisons.query("q == 0.5 and time == 2").iloc[0]
    assert early["lower"] > 0 and early["pattern"] == "none"
    assert f"At month = 2 the middle was {early['estimate']:.1f} higher" in found.answer
    assert "may be chance" in found.answer


def test_a_level_that_differs_only_between_units_is_not_lost_among_the_others():
    data, rng = panel(300, 3), np.random.default_rng(0)
    assigned = np.array(["a", "b", "c"])[data["id"] % 3]
    arm = np.where(rng.random(len(data)) < 0.1, rng.choice(["a", "b", "c"], len(data)), assigned)
    found = quick("y1 ~ arm + time", data.assign(arm=arm, y1=data["y1"] + 3 * (assigned == "c")))
    size = re.search(r"Between different units it was ([\d.]+) higher .* for arm “c”", found.answer)
    assert float(size[1]) == pytest.approx(3, abs=0.7) and "holds" not in found.answer


@pytest.mark.parametrize(
    ("log_base", "value", "text"),
    [
        (None, 0.01, "less than 0.1 higher"),
        (1, -1e-4, "less than 1% lower"),
        (None, 10, "10.0 higher"),
    ],
)
def test_a_size_is_never_given_as_zero(log_base, value, text):
    assert (
        Measure(log_base, SimpleNamespace(estimate=0.0, se=0.5 if not log_base else 0.05)).size(
            value
        )
        == text
    )


def test_time_alone_is_answered_by_its_trend_or_its_shape():
    assert "higher at time = 4 than at time = 0" in quick("y1 ~ time", panel(120, 5)).answer
    hump = quick(
        "y1 ~ time + I(time ** 2)", panel(120, 5).eval("y1 = y1 + 1.5 * time * (4 - time)")
    )
    assert "rose and then fell" in hump.answer
    assert hump.comparisons["contrast"].unique().tolist() == ["2 vs 0", "4 vs 2"]
    assert re.search(r"\+6.* from 0 to 2 and −5.* from 2 to 4", hump.findings["sentence"][0])


def test_a_number_gets_a_round_step_and_a_log_gets_a_percentage():
    data = panel(120).eval("income = 20000 * x").assign(y=lambda table: np.exp(table["y1"] / 10))
    found = quick("log(y) ~ income", data)
    estimate = found.comparisons.query("q == 0.5")["estimate"].item()
    assert f"y was {np.expm1(estimate):.1%} higher for each increase of 20,000" in found.answer
    assert estimate == pytest.approx(20000 * found["population"].best(0.5).coef.iloc[1])


def test_a_bend_in_the_focus_reaches_the_first_screen_and_one_elsewhere_does_not():
    data = panel(150).eval("y1 = y1 + 3 * x ** 2")
    assert "Try a curve, as in bs(x" in " ".join(repr(quick("y1 ~ x + z", data)).split())
    assert "Caution" not in repr(quick("y1 ~ x + z", data, focus="z"))


def test_a_focus_that_is_not_in_the_formula_names_the_nearest():
    with pytest.raises(mq.InputError, match="Did you mean 'arm'"):
        mq.regress("y ~ arm * t", DATA, "id", "t", focus="arms")


def test_where_there_is_no_comparison_the_answer_says_why():
    data = panel(60)
    assert "no covariate" in quick("y1 ~ 1", data).answer
    assert "A single unit" in quick("y1 ~ lone", data.eval("lone = id == 0")).answer
    constant = quick("y1 ~ x + time", data.assign(y1=data.groupby("id")["y1"].transform("first")))
    assert "never changes within units" in constant.answer
    assert set(constant.findings["term"]) <= {"between(x)"}
    change = data.assign(y1=data["y1"] - data.groupby("id")["y1"].transform("first"))
    said = quick("y1 ~ z * C(time)", change)
    assert "is 0 for every unit at time = 0" in said.answer and "min_mass" not in repr(said)


def test_an_assumed_delta_is_stated_wherever_the_result_is():
    found = quick("y ~ arm + t", trial(0), "t", dropout=mq.Dropout(delta=2, among="arm == 1"))
    for text in (found.answer, found.methods, found.table().tables[0].note):
        assert "delta = 2" in text and "where arm == 1" in text


@pytest.mark.parametrize(
    ("name", "formula", "expected", "se"),
    [
        ("infants", None, [12.13], [2.49]),
        (
            "blues",
            "bdi ~ treatment * C(month) + baseline",
            [3.96, 3.5, 2.61, 1.06],
            [1.71, 2.08, 2.18, 2.13],
        ),
        ("laws", None, [0.0694], [0.056]),
    ],
)
@pytest.mark.slow
def test_real_comparisons_are_within_a_standard_error_of_a_peers(name, formula, expected, se):
    """lmer with a random intercept, gls with an unstructured covariance, and fixed effects."""
    default, *others = real_panel(name)
    middle = mq.regress(formula or default, *others).comparisons.query("q == 0.5")
    assert (abs(middle["estimate"][-len(expected) :] - expected) < se).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", PANELS)
def test_a_real_answer_agrees_with_a_plain_analysis_or_says_why_not(name):
    from tests.benchmarks.real_answers import beside_a_peer

    tails, found = beside_a_peer(name)
    assert found and len(repr(tails).split()) <= 200 * len(found)
    assert not pd.Series([repr(tails), *tails.findings["sentence"]]).str.contains(r"\bnan\b").any()
    assert {"occasion", "population"} <= set(tails.findings["tail"])
    for ours, theirs, _ in found:
        assert abs(ours.estimate - theirs) < 1.5 * ours.se or "mixed model" in tails.answer


def test_an_analysis_without_a_maximum_steps_back_or_is_listed(monkeypatch):
    def fussy(alternative, data):
        if alternative.name == "complete cases" or alternative.arguments["random"] == "1 + time":
            raise mq.InputError("no maximum")
        return fitted(alternative, data)

    fitted, data = robustness._fitted, tail_panels.trial(120, slope=0.4)
    monkeypatch.setattr(robustness, "_fitted", fussy)
    tails = mq.regress("y ~ arm * time", data, "id", "time", q=0.5, tail="population")
    table = tails.robustness().set_index("analysis")
    assert "random='1'," in table["call"]["time as a factor"]
    assert table.attrs["not made"] == ["complete cases"]
