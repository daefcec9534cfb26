"""What `regress` chooses for a design. The rules alone are run, so nothing is fitted."""

import numpy as np
import pandas as pd
import pytest

import mqbayes as mq
from mqbayes.automatic import outcomes, rules
from mqbayes.automatic.call import quiet_model
from mqbayes.automatic.study import Study
from mqbayes.findings.source import source
from tests.tail_panels import panel, with_dropout

THREE = ["unit", "occasion", "population"]


def chosen(data, formula="y1 ~ x + z + time", time="time", **given):
    design = {name: given[name] for name in given.keys() & {"cluster"}}
    model = quiet_model(data, {"formula": formula, "unit": "id", "time": time} | design)
    fixed = {name: rules.Choice(value, "") for name, value in given.items()}
    return {name: one.value for name, one in rules.choose(Study(model._panel), fixed).items()}


def test_an_ordinary_panel():
    assert chosen(panel(400)) == {
        "random": "1",
        "effects": "normal",
        "tail": THREE,
        "q": [0.1, 0.25, 0.5, 0.75, 0.9],
        "k": [1, 2],
        "mundlak": ["x"],
        "serial": True,
        "fill": True,
        "dropout": None,
        "errors": "sandwich",
    }


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (panel(200, 4), {}, {"random": "1 + time", "mundlak_form": "intercept", "k": [1]}),
        (panel(200, 4), {"formula": "y1 ~ x + C(time)"}, {"random": "1"}),
        (panel(200, 2), {}, {"serial": False, "tail": THREE}),
        (panel(200, 1), {"formula": "y1 ~ x"}, {"random": None, "tail": ["population"]}),
        (panel(60), {}, {"errors": "satterthwaite"}),
        (panel(20), {}, {"q": [0.25, 0.5, 0.75]}),
        (panel(8), {}, {"tail": THREE[1:]}),
        (panel(400).eval("school = id // 20"), {"cluster": "school"}, {"errors": "satterthwaite"}),
        (with_dropout(panel(400)), {}, {"dropout": None, "fill": True}),
        (with_dropout(panel(400)), {"fill": False}, {"dropout": None}),
        (with_dropout(panel(400)), {"random": None}, {"dropout": mq.Dropout(tails=["population"])}),
        (with_dropout(panel(400)), {"tail": ["unit"]}, {"dropout": None}),
        (with_dropout(panel(400)), {"time": None}, {"dropout": None, "serial": False}),
        (panel(400), {"method": "joint"}, {"tail": ["occasion"], "serial": False}),
        (panel(400), {"markov": "1"}, {"effects": "discrete", "serial": False, "random": None}),
    ],
)
def test_a_design_changes_its_choices(data, options, expected):
    found = chosen(data, **options)
    assert {name: found[name] for name in expected} == expected


def test_time_and_what_follows_it_are_not_split():
    data, rng = with_dropout(panel(300, 4)), np.random.default_rng(0)
    born, rare = rng.uniform(20, 60, 300)[data["id"]], data["id"] % 20 == 0
    data = data.assign(
        age=born + data["time"],
        treated=data["z"] * (data["time"] > 1),
        moved=(data["id"] % 3 == 0) ^ (rare & (data["time"] > 0)),
    )
    formula = "y1 ~ age + time * z + treated + moved + x + I(x ** 2) + x:z"
    assert set(chosen(data, formula)["mundlak"]) == {"moved", "x", "I(x ** 2)", "x:z"}


def test_no_choice_depends_on_the_outcomes():
    data = with_dropout(panel(320, 5, serial=0.8, slope=1))
    noise = data.assign(y1=np.random.default_rng(0).normal(size=len(data)))
    assert chosen(data) == chosen(noise)


def test_visits_that_differ_by_a_few_days_are_no_dropout():
    data = panel(100, 4)
    data["time"] += 0.01 * (data["id"] % 3)
    assert chosen(data)["dropout"] is None


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda y: y, "No outcome"),
        (lambda y: y.clip(lower=1.5), "mq.Censored(lower=1.5)"),
        (lambda y: y.round().clip(0, 6), "mq.Score(0, 6)"),
        (lambda y: np.exp(y - 1).round(), "mq.Count()"),
        (lambda y: 1.0 * (y > 1), "only two values"),
    ],
)
def test_advice_on_the_kind_of_an_outcome(change, advice):
    data = panel(300).assign(y1=lambda table: change(table["y1"]))
    found = outcomes.advice(quiet_model(data, {"formula": "y1 ~ x", "unit": "id"})._panel)
    assert advice in found.reason and found.value is None


@pytest.mark.parametrize(
    "value",
    [
        'it\'s "odd" \\ text\n); import os',
        float("inf"),
        {"y": mq.Score(0, 6), "n": mq.Count()},
        mq.Dropout("a + b", delta={"y": 0.5}, tails=["population"]),
        mq.Priors(scale=2.0),
    ],
)
def test_source_gives_the_value_back(value):
    assert eval(source(value), {"mq": mq}) == value


def test_arrays_and_ranges_are_written_as_lists():
    given = {"q": np.array([0.25, 0.5]), "k": range(1, 3), "m": pd.Index(["x"]), "s": np.int64(2)}
    assert source(given) == "{'q': [0.25, 0.5], 'k': [1, 2], 'm': ['x'], 's': 2}"
