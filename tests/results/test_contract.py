"""One contract for every kind of result. Each is checked against the fits that it holds."""

import inspect
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mqbayes as mq
from mqbayes.estimators import two_stage
from mqbayes.results.verbs import Results
from tests.helpers import model, slowly

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
VERBS = [
    "coefficients",
    "band",
    "findings",
    "estimates",
    "test",
    "check",
    "predict",
    "average_effect",
    "average_prediction",
    "summary",
    "warnings",
    "save",
    "table_columns",
]
LEVELS, TAILS = [0.25, 0.75], ["unit", "population"]
DATA = mq.datasets.simulate(120, missing=0.1, seed=4)
IMPUTATIONS = [
    DATA.assign(x=DATA["x"] + np.random.default_rng(m).normal(0, 0.3, len(DATA))) for m in range(2)
]


class Case:
    """A result, with the plain fits behind it by (tail, q), one for each imputation."""

    def __init__(self, by_level, by_tail, is_pooled):
        self.by_level, self.by_tail, self.is_pooled = by_level, by_tail, is_pooled
        tails, levels = TAILS if by_tail else TAILS[:1], LEVELS if by_level else LEVELS[1:]
        tail = tails if by_tail else tails[0]
        models = [model(data, effects="normal") for data in IMPUTATIONS[: 2 if is_pooled else 1]]
        each = [m.search(levels, tail=tail) if by_level else m.fit(0.75, tail=tail) for m in models]
        self.result = mq.pool(each) if is_pooled else each[0]
        self.fits = {
            (tail, q): [m.fit(q, tail=tails)[tail] for m in models]
            for tail, q in product(tails, levels)
        }

    def labels(self):
        return [name for name, used in (("tail", self.by_tail), ("q", self.by_level)) if used]

    def part(self, table, tail, q, axis=0):
        """Of a table, what belongs to one tail and level."""
        for name in self.labels():
            table = table.xs({"tail": tail, "q": q}[name], level=name, axis=axis)
        return table


@pytest.fixture(
    scope="module",
    params=[
        "fit",
        "search",
        "tails",
        "pooled",
        "search tails",
        *slowly("search pooled", "tails pooled", "search tails pooled"),
    ],
)
def case(request):
    return Case(*(kind in request.param for kind in ("search", "tails", "pooled")))


def rubin(tables):
    """The pooled estimate and standard error, written out."""
    values, errors = (np.array([table[name] for table in tables]) for name in ("estimate", "se"))
    between = values.var(axis=0, ddof=1) * (1 + 1 / len(tables)) if len(tables) > 1 else 0
    return np.column_stack([values.mean(axis=0), np.sqrt((errors**2).mean(axis=0) + between)])


def each_verb_has_one_implementation(case, tmp_path):
    assert isinstance(case.result, mq.Tails) == case.by_tail
    for verb in VERBS:
        assert inspect.getattr_static(case.result, verb) is inspect.getattr_static(Results, verb)


def tables_of_estimates(case, tmp_path):
    for make in (
        lambda result: result.estimates(),
        lambda result: result.estimates("random_sd", 0.9),
        lambda result: result.estimates("stable_corr"),
        lambda result: result.average_effect("x", level=0.9),
        lambda result: result.average_prediction(at={"x": [0, 1]}),
    ):
        table = make(case.result)
        assert table.index.names[: len(case.labels())] == case.labels()
        assert ("fmi" in table) == case.is_pooled
        for key, fits in case.fits.items():
            found = case.part(table, *key)[["estimate", "se"]]
            assert_allclose(found, rubin([make(fit) for fit in fits]), rtol=1e-5)
    narrow, wide = (case.result.estimates(level=level)["upper"] for level in (0.5, 0.99))
    assert (narrow < wide).all()


def coefficients(case, tmp_path):
    table = case.result.coefficients
    assert list(table)[: 3 + case.by_tail] == ["tail", "q", "outcome", "term"][not case.by_tail :]
    assert_allclose(table[["estimate", "se"]], case.result.estimates()[["estimate", "se"]])


def hypotheses(case, tmp_path):
    test, tails = case.result.test("y1:z"), TAILS if case.by_tail else TAILS[:1]
    if case.by_tail:
        assert test["tail"].tolist() == test.table["tail"].tolist() == TAILS
        assert_allclose(test["pvalue"], [case.result[tail].test("y1:z").pvalue for tail in TAILS])
    slopes = {key: np.mean([f.coef["y1", "z"] for f in fits]) for key, fits in case.fits.items()}
    gaps = [slopes[tail, 0.75] - slopes.get((tail, 0.25), 0) for tail in tails]
    assert_allclose(test.table["estimate"], gaps, atol=1e-7)
    assert_allclose(test.pvalue, test.table["p"], rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(test)).table["se"], test.table["se"])


def checks(case, tmp_path):
    table = case.result.check()
    assert {"tail", "q"} & set(table) == set(case.labels())
    assert "calibration" in repr(table) and "<table" in table._repr_html_()
    for (tail, q), fits in case.fits.items():
        rows = table[table["tail"] == tail] if case.by_tail else table
        rows = rows[rows["q"].isna() | (rows["q"] == q)] if case.by_level else rows
        expected = rubin([fit.check() for fit in fits])
        assert_allclose(rows[["estimate", "se"]], expected, rtol=1e-4, atol=1e-7)


def predictions(case, tmp_path):
    rows = DATA[:5]
    plain, intervals = case.result.predict(rows), case.result.predict(rows, interval=0.9)
    for key, fits in case.fits.items():
        expected = rubin([fit.predict(rows, interval=0.9)["y2"] for fit in fits])
        found = case.part(intervals, *key, axis=1)["y2"]
        assert_allclose(found[["estimate", "se"]], expected, rtol=1e-5)
        assert_allclose(case.part(plain, *key, axis=1)["y2"], expected[:, 0], rtol=1e-5)
    assert_frame_equal(case.result.predict(rows, interval=0.9, rearrange=True), intervals)


def summaries(case, tmp_path):
    summary = case.result.summary()
    assert summary.warnings == case.result.warnings and "y2" in summary.as_latex()
    assert len(case.result.table_columns()) == 2 * len(case.fits)
    if case.by_tail:
        assert "population's values" in str(summary) and "lasting levels" in str(summary)
        if not case.is_pooled:  # no part of one tail's reading is left among the shared facts
            assert all(heading for heading, _ in summary.tables[0].rows)
        assert len(case.result.plot(terms=["x"]).axes[0].lines) == 3  # two tails, and zero


def keeping(case, tmp_path):
    case.result.save(tmp_path / "result.nc")
    for again in (mq.load(tmp_path / "result.nc"), pickle.loads(pickle.dumps(case.result))):
        assert repr(again) == repr(case.result) and again.warnings == case.result.warnings
        assert_frame_equal(again.coefficients, case.result.coefficients, rtol=1e-7)


CONTRACT = [
    each_verb_has_one_implementation,
    tables_of_estimates,
    coefficients,
    hypotheses,
    checks,
    predictions,
    summaries,
    keeping,
]


@pytest.mark.parametrize("clause", CONTRACT, ids=lambda clause: clause.__name__)
def test_the_contract(case, clause, tmp_path):
    clause(case, tmp_path)


def test_the_other_orders_and_names_of_arguments():
    search = model(DATA).search([0.25, 0.5, 0.75], 1)
    expected = search.test("x", q=[0.25, 0.75]).pvalue
    assert search.test("x", [0.25, 0.75]).pvalue == expected != search.test("x").pvalue
    assert search.test(effect="x", q=[0.25, 0.75]).pvalue == expected
    pooled = mq.pool(model(data).fit() for data in IMPUTATIONS)
    assert_frame_equal(pooled.estimates(0.9), pooled.estimates("coef", 0.9))
    assert_frame_equal(pooled.estimates(0.9, block="scale"), pooled.estimates("scale", level=0.9))


def test_what_cannot_be_asked_is_refused_in_words():
    fit, tails = model(DATA).fit(), model(DATA).fit(tail=["occasion", "population"])
    for call, cause in [
        (lambda: fit.test("x", q=[0.25, 0.5]), "Model.search"),
        (lambda: fit.test(), "one hypothesis"),
        (lambda: mq.pool([fit, fit]).predict(component=1), "need not match"),
        (lambda: mq.pool([tails, model(DATA).fit(tail=["population"])]), "differ in their tails"),
    ]:
        with pytest.raises(mq.InputError, match=cause):
            call()


def test_rearranging_moves_an_interval_with_its_prediction():
    search = model(DATA, "y1 ~ x").search([0.45, 0.55], 1)
    rows = pd.DataFrame({"x": [-1e4, 1e4]})  # so far out that the lines cross at one end
    crossed, sorted_ = (search.predict(rows, interval=0.9, rearrange=r) for r in (False, True))
    is_crossed = crossed[0.45, "y1", "estimate"] > crossed[0.55, "y1", "estimate"]
    assert is_crossed.sum() == 1
    assert_frame_equal(sorted_[0.45][is_crossed], crossed[0.55][is_crossed])
    assert_frame_equal(sorted_[0.45][~is_crossed], crossed[0.45][~is_crossed])


def test_no_property_of_a_chosen_fit_solves_a_second_stage(monkeypatch, tmp_path):
    model(DATA).search(LEVELS, [2, 3], tail=TAILS).save(tmp_path / "tails.nc")
    results = model(DATA).search(LEVELS, [2, 3], tail=TAILS), mq.load(tmp_path / "tails.nc")
    monkeypatch.delattr(two_stage.SecondStages, "solve")
    for tails in results:
        fit = tails["unit"].best(0.25)
        assert isinstance(tails.warnings + fit.warnings, list)
        assert (tails.coefficients["se"] > 0).all() and (fit.se > 0).all()


def test_a_band_holds_the_pointwise_intervals_and_every_slope_has_a_finding(case):
    band, pointwise = case.result.band(), case.result.coefficients
    limits = ["lower", "upper"]
    assert_frame_equal(band.drop(columns=limits), pointwise.drop(columns=limits))
    ratio = (band["upper"] - band["lower"]) / (pointwise["upper"] - pointwise["lower"])
    assert ratio.between(1 - 1e-9, 1.5 if case.by_level else 1 + 1e-9).all()
    slopes = pointwise.query("term != 'Intercept'").drop(columns="q")
    n_slopes = len(slopes) // (len(LEVELS) if case.by_level else 1)
    assert len(case.result.findings) == n_slopes
