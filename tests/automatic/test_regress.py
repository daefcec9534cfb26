import inspect
import io
import pickle
import sys

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import mqbayes as mq
from mqbayes.cli import main
from tests.tail_panels import panel, with_dropout

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
ODD = "<b>$5 & 10%</b> {x}"
LABELS = {"id": "pupils", "y1": ODD, "arm": "Trial arm", "arm[b]": "new"}
DATA = with_dropout(panel(120, widens="errors"))
DATA = DATA.assign(arm=np.where(DATA["z"], "b", "a"))
FORMULA = "y1 ~ time + arm + x"


@pytest.fixture(scope="module")
def tails():
    return mq.regress(FORMULA, DATA, "id", "time", labels=LABELS, q=[0.1, 0.5, 0.9])


def test_it_takes_every_argument_of_model_and_search():
    names = {
        *inspect.signature(mq.Model).parameters,
        *inspect.signature(mq.Model.search).parameters,
    }
    assert set(inspect.signature(mq.regress).parameters) == names - {"self"} | {"focus", "labels"}


def test_its_call_gives_the_same_numbers(tails):
    again = eval(tails.call, {"mq": mq, "data": DATA})
    assert_frame_equal(again.coefficients, tails.coefficients, check_exact=True)
    assert tails.choices.loc["q"].tolist() == [[0.1, 0.5, 0.9], "You gave it."]
    assert again.call is None and again.choices.empty


def test_choices_labels_and_findings_survive_saving(tails, tmp_path):
    tails.save(tmp_path / "tails.nc")
    for copy in (mq.load(tmp_path / "tails.nc"), pickle.loads(pickle.dumps(tails))):
        assert_frame_equal(copy.choices, tails.choices)
        assert_frame_equal(copy.findings, tails.findings)
        assert copy.call == tails.call and "pupils" in copy["unit"].findings["sentence"][0]


@pytest.mark.slow
def test_a_users_text_stays_text(tails, tmp_path):
    tails.report(tmp_path / "report.html", title=ODD)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for html in (page, tails._repr_html_(), tails.table().as_html(), tails.findings._repr_html_()):
        assert "<b>$" not in html and "&lt;b&gt;" in html
    assert r"\$5 \& 10\%" in tails.table().as_latex()
    order = ["Answer", "Can it be trusted?", "Tables", "Methods", "Details"]
    assert sorted(order, key=lambda name: page.index(f">{name}</h2>")) == order
    assert page.count("The checks, and what to do") == 3 and "http" not in page.split("base64")[0]


def test_the_table_has_the_estimates_with_digits_for_each_term(tails, tmp_path):
    [table] = tails.table(terms=["arm"], tails=["population"], labels={"y1": "Score"}).tables
    heading, row = table.rows
    fit = tails["population"].best(0.9)
    estimate, se = fit.coef["y1", "arm[T.b]"], fit.se["y1", "arm[T.b]"]
    assert heading[0].startswith("Score: ") and row[0] == "Trial arm: new"
    assert row[-1] == f"{estimate:.2f} ({se:.2f})" and "Trial arm: a" in table.note
    tails.table().to_word(tmp_path / "table.docx")
    titles = [ax.get_title() for ax in tails.plot(terms=["arm"], outcome="y1").axes]
    assert titles == ["Trial arm: new"]


def test_the_methods_cite_what_was_used(tails):
    paragraph, *references = tails.methods.split("\n\n")
    authors = [reference.split(",")[0] for reference in references]
    assert {"Mundlak", "Pinheiro", "Chung"} <= set(authors) and "Rubin" not in authors
    assert all(author in paragraph for author in authors) and "120 pupils" in paragraph
    assert "Arellano" in authors and "Alfò" not in authors
    assert all(part in paragraph for part in ("Gaussian", "errors' scale", "effects' SD", "absent"))
    complete = mq.regress("y1 ~ x", panel(60), "id", "time", q=0.5, tail="population").methods
    assert "used no random effects" in complete and "AR(1)" not in complete


def test_a_choice_that_cannot_be_fitted_gives_way():
    """All of one group leave, so nobody can stand for them."""
    data = panel(120).query("z == 0 or time < 2")
    with pytest.raises(mq.InputError, match="predicts leaving perfectly"):
        mq.regress("y1 ~ z + time", data, "id", "time", q=0.5, dropout=mq.Dropout())
    found = mq.regress("y1 ~ z + time", data, "id", "time", q=0.5, random=None)
    assert found.choices.loc["dropout", "value"] is None
    for text in (found.warnings[0], found.methods):
        assert "without weights for dropout" in text and "predicts leaving perfectly" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 2}, "q must be"),
        ({"labels": {"arn": "Arm"}}, "Did you mean 'arm'"),
        ({"labels": ["Arm"]}, "labels= maps"),
        ({"tail": "units"}, "Did you mean 'unit'"),
        ({"mundlak": ["arm"]}, "never varies within"),
    ],
)
def test_an_error_is_about_what_the_user_gave(options, message):
    with pytest.raises(mq.InputError, match=message):
        mq.regress(FORMULA, DATA, "id", "time", **options)


@pytest.mark.slow
def test_the_command_needs_no_spec(tails, tmp_path, capsys):
    DATA.to_stata(file := tmp_path / "trial.dta", write_index=False)
    flags = ["--unit", "id", "--time", "time", "--q", "0.1", "0.5", "0.9", "--label", "id=pupils"]
    assert main(["regress", str(file), FORMULA, *flags, "--out", str(out := tmp_path / "out")]) == 0
    printed = "".join(capsys.readouterr())
    assert "120 pupils" in printed and len(printed.splitlines()) <= 40
    top = {"report.html", "table.txt", "table.tex", "table.html", "details"}
    top |= {"answer.txt", "answer.png"}
    assert {path.name for path in out.iterdir()} == top
    saved = mq.load(out / "details/tails.nc").coefficients
    np.testing.assert_allclose(saved["estimate"], tails.coefficients["estimate"], atol=1e-4)


@pytest.mark.slow
def test_a_narrow_code_page_keeps_the_text(tmp_path, monkeypatch):
    DATA.eval("y1 = -y1").to_csv(file := tmp_path / "trial.csv", index=False)
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(printed := io.BytesIO(), "ascii"))
    assert main(["regress", str(file), "y1 ~ arm", "--unit", "id", "--out", str(tmp_path)]) == 0
    sys.stdout.flush()
    assert b'"b"' in printed.getvalue() and b"?" not in printed.getvalue()


@pytest.mark.slow
def test_the_mixtures_warnings_stand_in_its_own_section(tmp_path):
    data = mq.datasets.simulate(120)
    tails = mq.regress("y1 ~ x + z", data, "id", tail="population", q=0.5)
    with pytest.warns(mq.FitWarning, match="[Ww]iden"):
        mixture = mq.Model("y1 ~ x + z", data, "id").search(0.5, [1, 2])
    tails.report(tmp_path / "report.html", mixture=mixture)
    page = (tmp_path / "report.html").read_text(encoding="utf-8").lower()
    before, after = page.split("s mixture</h2>")
    assert "widen the" in after.split("<h2")[0] and "widen the" not in before


@pytest.mark.slow
def test_a_spec_puts_the_papers_mixture_beside_the_tails(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    keys = f'data = "data.csv"\nformula = "{FORMULA}"\nunit = "id"\ntime = "time"\nq = [0.5]\n'
    keys += (
        "regress = true\nmixture = { k = [2, 3] }\nsensitivity = [0, 1]\ndraws = 100\ntune = 100"
    )
    (tmp_path / "spec.toml").write_text(keys)
    assert main(["run", str(tmp_path / "spec.toml"), "--out", str(tmp_path), "--sample"]) == 0
    assert mq.load(tmp_path / "details/mixture_search.nc").best().method == "joint"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("s mixture</h2>", "Posterior at q", "Sensitivity to"))


@pytest.mark.slow
def test_three_classes_are_tried_only_if_two_win():
    for widens, k in ((None, [1, 2]), ("class", [1, 2, 3])):
        data = panel(400, widens=widens)
        found = mq.regress("y1 ~ z", data, "id", "time", q=0.9)
        assert found.choices.loc["k", "value"] == k
        again = eval(found.call, {"mq": mq, "data": data})
        assert_frame_equal(again.coefficients, found.coefficients, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"loss": "quantile"},
        {"loss": "quantile", "effects": "discrete", "k": 2},
        {"effects": "discrete", "k": 1},
        {"method": "joint"},
        {"markov": "1", "states": 2},
        {"random": None},
        {"tail": "next"},
        {"scale": "mad"},
        {"c": np.inf, "random_spread": "arm"},
        {"outcomes": {"y1": mq.Censored(lower=0)}},
        {"weights": "w", "cluster": "school", "strata": "region"},
    ],
    ids=lambda options: " ".join(options),
)
def test_each_option_meets_the_choices(options, tmp_path):
    data = DATA.assign(y1=DATA["y1"].clip(lower=0)) if "outcomes" in options else DATA
    data = data.assign(w=1 + data["id"] % 3, school=data["id"] // 4, region=data["id"] // 40)
    found = mq.regress(FORMULA, data, "id", "time", q=[0.25, 0.75], **options)
    found.report(tmp_path / "report.html")
    assert "arm" in set(found.findings["term"]) and "for arm “b” than for “a”" in found.answer
    assert found.coefficients["estimate"].abs().max() < 100
    again = eval(found.call, {"mq": mq, "data": data})
    assert_frame_equal(again.coefficients, found.coefficients, check_exact=True)


@pytest.mark.slow
def test_pooled_results_keep_their_labels(tmp_path):
    tables = [DATA.assign(x=DATA["x"].mask(DATA.index % 9 == 0, x)) for x in (0.5, 1.5)]
    options = {"labels": LABELS, "q": [0.25, 0.75]}
    pooled = mq.pool(mq.regress(FORMULA, table, "id", "time", **options) for table in tables)
    pooled.report(tmp_path / "report.html")
    assert "120 pupils" in pooled.answer and "2 imputations" in pooled.methods
