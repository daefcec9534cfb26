"""Saved fits that were made under rules which have since been corrected.

The files in rules/ hold fits to simulated data. "bound" and "factor" were saved at 927c77f;
"hours", "rotating" and "classes" at c46b693; and the others at 74aca82. Never regenerate them.
"""

import ast
import json
import pickle
import re
import warnings
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.rules import Rules
from mqbayes.storage.corrections import CORRECTIONS

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "rules/expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
# For each rule, a file that it would have changed.
FILES = {
    "reads_backticks": "format_1_misread",
    "compares_in_order": "format_1_misread",
    "finds_skipped_dates": "format_1_misread",
    "names_baselines": "format_1_misread",
    "snaps_to_bounds": "rules/bound",
    "recodes_random_terms": "rules/factor",
    "fills_units_tail": "rules/unit",
    "counts_unseen_leavers": "rules/weights",
    "dropout_by_group": "rules/weights",
    "weights_delta": "rules/weights",
    "omits_length_of_stay": "format_4/pooled",
    "refuses_alphabetical_time": "rules/alphabet",
    "forecasts_by_horizon": "format_3/tails",
    "drops_idle_columns": "rules/two_waves",
    "corrects_leverage": "rules/weights",
    "penalises_variances": "format_4/regress",
    "settles_corners": "format_4/quantile",
    "learns_own_spread": "format_4/quantile",
    "allows_for_overfitting": "format_4/quantile",
    "compares_late_entrants": "format_4/late_entry",
    "counts_elapsed_hours": "rules/hours",
    "plans_follow_up": "rules/rotating",
    "adds_class_means": "rules/classes",
}


def opened(name):
    """Its terms, its numbers and its warnings."""
    result = mq.load(HERE / f"{name}.nc")
    table = result.coefficients
    numbers = np.concatenate([table["estimate"], table["se"], result.predict().mean()])
    return table["term"].tolist(), numbers, " ".join(result.warnings)


as_saved = cache(opened)


def test_every_rule_has_a_reason_and_a_file():
    assert [field.name for field in fields(Rules)] == list(CORRECTIONS) == list(FILES)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_opens_with_its_old_numbers(name):
    saved = EXPECTED[name]
    expected = [*saved["coef"], *saved["se"], *saved["predicted"]]
    assert_allclose(as_saved(f"rules/{name}")[1], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rule", FILES)
def test_flipping_a_rule_changes_what_its_file_gives(rule, monkeypatch):
    terms, numbers, said = as_saved(FILES[rule])
    assert f"{CORRECTIONS[rule].reason}. That has since been corrected. Fit it again." in said
    monkeypatch.setitem(CORRECTIONS, rule, CORRECTIONS[rule]._replace(edition=1))
    try:
        new_terms, new_numbers, said = opened(FILES[rule])
    except mq.InputError as error:
        assert "Cannot restore" in str(error)
        return
    assert CORRECTIONS[rule].reason not in said
    # These two act on the first stage's maximum and its model, which the file holds.
    if rule not in ("penalises_variances", "adds_class_means"):
        assert new_terms != terms or not np.allclose(new_numbers, numbers, 1e-4, equal_nan=True)


@pytest.mark.parametrize(
    "name", ["format_1", "format_2/intervals", "format_3/exposure", "format_5/quantile"]
)
def test_a_fit_that_no_correction_affects_says_nothing(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mq.FitWarning)
        mq.load(HERE / f"{name}.nc")


def test_the_warning_is_raised_on_opening_and_survives_saving(tmp_path):
    with pytest.warns(mq.FitWarning, match="standard errors were too small"):
        old = mq.load(HERE / "format_3/dropout.nc")
    old.save(tmp_path / "again.nc")
    for again in (mq.load(tmp_path / "again.nc"), pickle.loads(pickle.dumps(old))):
        assert again.warnings == old.warnings and "Fit it again" in again.warnings[0]
        assert_allclose(again.se, old.se, rtol=1e-12)


def todays(old):
    panel = old._selection.panel
    options = {"weights": "w", "dropout": mq.Dropout(delta=0.5)}
    return mq.Model("y ~ x + g + t", panel.data, "id", "t", **options).fit(0.8, tail="population")


def test_refits_follow_todays_rules_and_say_so():
    old = mq.load(HERE / "rules/weights.nc")
    with pytest.warns(mq.FitWarning, match="refits follow today's rules"):
        table = old.sensitivity([0.5])
    assert_allclose(table[["estimate", "se"]], todays(old).estimates()[["estimate", "se"]], 1e-5)
    assert not np.allclose(table["se"], old.se, rtol=0.01)


def test_cross_validation_follows_todays_rules():
    old = mq.load(HERE / "format_4/quantile.nc")["next"]
    panel, fit = old._selection.panel, old.best(old._selection.levels[0])
    model = mq.Model.__new__(mq.Model)
    model._build(panel.spec, panel.data)  # A model always follows today's rules.
    with pytest.warns(mq.FitWarning, match="refits follow today's rules"):
        found = old.cross_validate(2)
    new = model.search(old._selection.levels, fit.k, tail="next", loss="quantile")
    assert_allclose(found, new.cross_validate(2), rtol=1e-5)


def test_pool_does_not_mix_rules_in_silence():
    old = mq.load(HERE / "rules/weights.nc")
    with pytest.warns(mq.FitWarning, match="mixes two methods"):
        pooled = mq.pool([old, todays(old)])
    assert "mixes two methods" in pooled.warnings[0]
    assert not any("mixes" in text for text in mq.pool([old, old]).warnings)


def test_only_the_migration_compares_a_version():
    for path in Path(mq.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare) and re.search("edition|VERSION", ast.unparse(node)):
                assert path.name in ("old_formats.py", "container.py"), path
