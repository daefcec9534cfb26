import codecs
import inspect
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.cli import DEMO, _parser, main
from mqbayes.spec import Spec
from tests.helpers import chain_data, model

MODELS = Path(__file__).parents[1] / "models"
SPEC = 'data = "data.csv"\nformula = "y1 + y2 ~ x + z"\nunit = "id"\ntime = "time"\n'


@pytest.fixture
def run(data, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)

    def run(text, *flags):
        (tmp_path / "spec.toml").write_text(text)
        return main(["run", str(tmp_path / "spec.toml"), "--out", str(tmp_path / "out"), *flags])

    return run


def test_a_run_prints_and_writes_the_librarys_results(run, data, tmp_path, capsys):
    assert run(SPEC + "q = [0.4, 0.5]\nk = [2, 3, 4]\ncomplete_cases = true") == 0
    out, err = capsys.readouterr()
    assert (
        "q = 0.5, K = 3" in out
        and "complete cases" in out
        and "Fitting" in err
        and "Fitting" not in out
    )
    table, fit = pd.read_csv(tmp_path / "out/coefficients.csv"), model(data).fit(0.5, 3)
    assert list(table)[:5] == ["q", "outcome", "term", "estimate", "se"]
    assert_allclose(
        table.query("q == 0.5")[["estimate", "se"]], fit.estimates()[["estimate", "se"]], rtol=1e-6
    )
    assert_allclose(
        pd.read_csv(tmp_path / "out/membership.csv").query("q == 0.5")["p2"],
        fit.membership[2],
        atol=1e-7,
    )
    assert mq.load(tmp_path / "out/fit_q0.5.nc").k == 3
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert {
        "selection.csv",
        "report.html",
        "tables.tex",
        "search.nc",
    } <= names and ".checkpoint" not in names


@pytest.mark.slow
def test_two_stages_stand_beside_the_joint_fit(run, data, tmp_path, capsys):
    assert run(SPEC + "q = [0.5, 0.9]\nk = [2, 3]\ntwo_stage = true") == 0
    assert "two-stage, normal" in capsys.readouterr().out
    assert "Two estimators" in (tmp_path / "out/report.html").read_text()
    expected = model(data, effects="normal").fit(0.9, method="two-stage")
    table = pd.read_csv(tmp_path / "out/two_stage_coefficients.csv").query("q == 0.9")
    assert_allclose(table[["estimate", "se"]], expected.estimates().iloc[:, :2], rtol=1e-5)
    keys = 'q = [0.5, 0.9]\nmethod = "two-stage"\neffects = "normal"\nspread = "z"\n'
    assert run(SPEC + keys + "draws = 30\nchains = 2", "--sample") == 0
    assert list(mq.load(tmp_path / "out/fit_q0.9.nc").spread_coef["y1"].index) == ["Intercept", "z"]


@pytest.mark.slow
def test_kinds_and_a_k_for_each_outcome(run, data, tmp_path):
    assert run(SPEC + "k = { y1 = [2, 3], y2 = 3 }") == 0
    assert "y2_component" in pd.read_csv(tmp_path / "out/membership.csv")
    data.assign(y1=data["y1"].round().clip(-5, 5)).to_csv(tmp_path / "data.csv")
    assert run(SPEC + 'k = 3\noutcomes = { y1 = { kind = "score", low = -5, high = 5 } }') == 0
    assert "Score(low=-5, high=5)" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_wide_survey_export_with_codes(run, data, tmp_path):
    wide = data.pivot(index=["id", "z"], columns="time", values=["y1", "y2", "x"]).fillna(-9)
    wide.columns = [f"{name}_{wave}" for name, wave in wide.columns]
    wide.to_csv(other := tmp_path / "wide.csv", sep=";", decimal=",", encoding="utf-16")
    assert run(SPEC + 'k = 3\nwide = ["y1", "y2", "x"]\nmissing = [-9]', "--data", str(other)) == 0
    assert_allclose(mq.load(tmp_path / "out/fit_q0.5.nc").loglik, model(data).fit(0.5, 3).loglik)


@pytest.mark.slow
def test_a_chain_over_dates_under_the_quantile_loss_with_sampling(run, tmp_path, capsys):
    chain_data().assign(time=lambda d: [f"15 Jan {2000 + t}" for t in d["time"]]).to_csv(
        tmp_path / "data.csv"
    )
    keys = (
        'markov = "1"\nrandom = "0 + x"\nmembership = "w"\nk = 2\nstates = 2\nweights = "weight"\n'
    )
    keys += 'loss = "quantile"\nbootstrap = 10\n'
    keys += "draws = 50\ntune = 50\nchains = 2\npriors = { coef = 5 }"
    assert run(SPEC + keys, "--sample", "--jobs", "1") == 0
    assert (
        "Transitions" in capsys.readouterr().out
        and "R-hat" in (tmp_path / "out/report.html").read_text()
    )
    assert all(
        (tmp_path / "out" / name).exists()
        for name in ("states.csv", "posterior_q0.5.nc", "comparison_q0.5.csv")
    )


@pytest.mark.parametrize(
    "text, message",
    [
        (SPEC + "mundlack = ['x']", "Did you mean 'mundlak'"),
        (SPEC + "q = 1.5", "q must be"),
        (SPEC + "k = 1000000", "above the number of units"),
        (SPEC + "k = '2-5'", "whole number"),
        (SPEC + "priors = { coefs = 1 }", "Did you mean 'coef'"),
        (SPEC + "q = ", "Cannot read the spec"),
        (SPEC.replace("data.csv", "absent.csv"), "no file"),
        (SPEC.replace("data.csv", "spec.toml"), "Cannot read spec.toml"),
        (SPEC.replace("data.csv", "starr"), "Did you mean 'star'"),
        (SPEC.replace("+ z", "+ exec('1')"), "not allowed"),
        ("unit = 'id'", "needs the key 'formula'"),
    ],
)
def test_bad_input_gives_one_line(run, capsys, text, message):
    assert run(text) == 2
    out, err = capsys.readouterr()
    lines = [line for line in err.splitlines() if not line.startswith("Fitting")]
    assert not out and len(lines) == 1 and message in lines[0]


@pytest.mark.slow
def test_a_killed_run_leaves_earlier_results_and_resumes(run, tmp_path):
    assert run(SPEC + "k = 3") == 0
    out = tmp_path / "out"
    before = {path: path.read_bytes() for path in out.iterdir()}
    longer = SPEC + "q = [0.5, 0.6]\nk = [2, 3, 4, 5, 6, 7]\nstarts = 60"
    (tmp_path / "spec.toml").write_text(longer)
    command = [
        sys.executable,
        "-m",
        "mqbayes",
        "run",
        tmp_path / "spec.toml",
        "--out",
        out,
        "--jobs",
        "1",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(out.glob(".checkpoint/*.json")):
            time.sleep(0.005)
        process.kill()
    assert list(out.glob(".checkpoint/*.json")) and all(
        path.read_bytes() == kept for path, kept in before.items()
    )
    assert run(longer) == 0
    resumed = (out / "selection.csv").read_text()
    assert run(longer) == 0 and resumed == (out / "selection.csv").read_text()


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.name)
def test_the_ready_specs_build(path):
    spec = Spec.read(path)
    assert spec.keys.get("regress") or len(spec.search_options()["q"]) == 3
    assert spec.model().fit().converged


def test_the_papers_spec_takes_a_licence_holders_file(tmp_path):
    cohort = mq.datasets.simulate_mcs(500)
    coded = cohort.assign(
        education=cohort["education"].cat.codes, stratum=cohort["stratum"].cat.codes
    )
    coded.to_stata(path := tmp_path / "own.dta", write_index=False)
    demo = mq.Model(DEMO["formula"], cohort, "child", mundlak=DEMO["mundlak"])
    assert_allclose(Spec.read(MODELS / "mcs.toml").model(path).fit().coef, demo.fit().coef)


@pytest.mark.slow
def test_regress_has_a_flag_for_each_option_of_reading(data, tmp_path, capsys):
    wide = data.pivot(index="id", columns="time", values="y1").add_prefix("y").astype(object)
    wide = wide.assign(z=data.groupby("id")["z"].first())
    wide.iloc[0, 0], wide.iloc[1, 0] = "refused", -9
    wide.to_csv(file := tmp_path / "wide.csv", index=False)
    command = ["regress", str(file), "y ~ z + wave", "--unit", "row", "--time", "wave"]
    command += ["--wide", "y", "--q", "0.5", "--tail", "population", "--out", str(tmp_path)]
    assert main(command) == 2 and "use --missing" in capsys.readouterr().err
    assert main([*command, "--missing", "refused", "-9", "--types", "z=number"]) == 0
    long = mq.load(tmp_path / "details/tails.nc")["population"]._selection.panel.data
    expected = wide.drop(columns="z").to_numpy().flatten()
    expected[[0, 4]] = float("nan")
    assert_allclose(long["y"], expected.astype(float))
    assert (tmp_path / "details/findings.csv").read_bytes().startswith(codecs.BOM_UTF8)
    flags = set(inspect.signature(mq.read_table).parameters) - {"path", "columns"}
    assert flags <= set(vars(_parser().parse_args(command)))
