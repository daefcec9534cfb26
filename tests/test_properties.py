"""Whatever the columns or the design, there is a result or an `InputError`, and nothing else."""

import datetime
import decimal
import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mqbayes as mq

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
DATES = pd.to_datetime(["2020-01-01", "2020-04-01", "2020-07-01", "2020-11-01"])
LONDON = DATES.tz_localize("Europe/London")
# Each has four values, in order.
KINDS = {
    "integers": pd.array([1, 2, 3, 5], "Int16"),
    "arrow": pd.array([1, 2, 3, 5], "int64[pyarrow]"),
    "dates": DATES.as_unit("s"),
    "zone": LONDON,
    "dateutil": DATES.tz_localize("dateutil/America/New_York"),
    "dateutil's UTC": DATES.tz_localize(tz.tzutc()),
    "dateutil's offset": DATES.tz_localize(tz.tzoffset("here", 19800)),
    "offset": DATES.tz_localize(datetime.timezone(datetime.timedelta(hours=-3), "BRT")),
    "arrow zone": pd.array(LONDON, "timestamp[us, tz=Europe/London][pyarrow]"),
    "python dates": pd.Index(DATES.date),
    "months": DATES.to_period("M"),
    "fiscal quarters": DATES.to_period("Q-MAR"),
    "durations": DATES - DATES[0],
    "intervals": pd.interval_range(0, 4),
    "zoned intervals": pd.interval_range(LONDON[0], periods=4, freq="90D"),
    "decimals": pd.Index(map(decimal.Decimal, ["0.5", "1", "1.5", "2"])),
    "text": pd.Index(["a b", "b/c", "é", "零"], dtype="string"),
}
NAMES = ["a b", "1st", "é/ß", "q", "term", "header", "class", "<b>&", "x.y", "$_%", "年"]


def column(kind, codes, is_factor):
    if is_factor:
        return pd.Categorical.from_codes(codes, pd.Index(KINDS[kind]), ordered=True)
    return pd.Series(KINDS[kind]).iloc[codes].array


def round_trip(kinds, are_factors, names, serial, path):
    """The kinds are those of the time and of a group. Returns whether there was a result."""
    rng = np.random.default_rng(0)
    unit, wave = np.divmod(np.arange(160), 4)
    time, group, outcome, x = names
    data = pd.DataFrame({"id": unit, x: rng.normal(size=160)})
    data[outcome] = rng.normal(size=40)[unit] + rng.normal(size=160)
    data[time] = column(kinds[0], wave, are_factors[0])
    data[group] = column(kinds[1], unit % 4, are_factors[1])
    formula = f"`{outcome}` ~ `{x}` + C(`{group}`)"
    try:
        fit = mq.Model(formula, data, "id", time, effects="normal", serial=serial).fit()
        fit.save(path)
    except mq.InputError:
        return False
    for opened in (mq.load(path), pickle.loads(pickle.dumps(fit))):
        assert str(opened.summary()) == str(fit.summary()) and outcome in repr(opened)
        assert_allclose(opened.predict(data), fit.predict(), rtol=1e-8)
    return True


@pytest.mark.parametrize("is_factor", [False, True])
@pytest.mark.parametrize("kind", ["zone", "dateutil", "dateutil's offset", "months"])
def test_times_with_zones_are_saved_and_open(kind, is_factor, tmp_path):
    assert round_trip([kind, "text"], [is_factor, False], NAMES[:4], True, tmp_path / "fit.nc")


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(list(KINDS)), min_size=2, max_size=2),
    st.tuples(st.booleans(), st.booleans()),
    st.permutations(NAMES),
    st.booleans(),
)
def test_whatever_is_saved_opens_and_prints(tmp_path_factory, kinds, are_factors, names, serial):
    round_trip(kinds, are_factors, names[:4], serial, tmp_path_factory.mktemp("fit") / "fit.nc")


OUTCOMES = {
    "continuous": lambda y: y,
    "score": lambda y: np.clip(np.round(y), 0, 4),
    "binary": lambda y: 1 * (y > 0),
    "count": lambda y: np.floor(np.exp(y / 2)),
    "huge": lambda y: 1e9 + 1e6 * y,
    "constant": lambda y: 0 * y,
}
TERMS = ["1", "t", "x", "g + t", "g * t", "g * C(t)", "x + policy + C(t)", "x * g", "t + I(t**2)"]
DESIGNS = {
    "units": [2, 5, 12, 25, 40],
    "waves": range(1, 7),
    "outcome": list(OUTCOMES),
    "terms": TERMS,
    "missing": [0.0, 0.15, 0.5],
    "jitter": [0.0, 0.0, 0.4],
    "level_sd": [0.0, 1.0, 30.0],
    "options": [{}, {}, {"cluster": "school"}, {"weights": "w"}],
    "seed": range(100),
}


def small_study(design):
    rng, units = np.random.default_rng(design["seed"]), design["units"]
    unit, wave = np.divmod(np.arange(units * design["waves"]), design["waves"])
    data = pd.DataFrame({"id": unit, "g": unit % 2, "school": unit // 4, "w": 1 + unit % 3})
    data["t"] = wave + design["jitter"] * rng.uniform(-1, 1, len(unit))
    data["x"], data["policy"] = rng.normal(size=len(unit)), 1 * (wave > unit % 5)
    latent = data["g"] + design["level_sd"] * rng.normal(size=units)[unit]
    data["y"] = OUTCOMES[design["outcome"]](latent + rng.normal(size=len(unit)))
    return data[rng.random(len(unit)) >= design["missing"]]


def answered(design):
    data = small_study(design)
    try:
        tails = mq.regress(f"y ~ {design['terms']}", data, "id", "t", n_jobs=1, **design["options"])
    except mq.InputError:
        return
    assert "nan" not in repr(tails).split()
    with suppress(mq.InputError):  # No level may be admissible, and then the answer has said so.
        assert tails.methods and len(tails.check()) and str(tails.table())


@pytest.mark.slow
@settings(max_examples=12)
@given(st.fixed_dictionaries({name: st.sampled_from(each) for name, each in DESIGNS.items()}))
def test_regress_answers_or_refuses_any_small_design(design):
    answered(design)
