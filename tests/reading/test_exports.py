"""Files as surveys, statistical packages and people make them."""

import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mqbayes as mq
from mqbayes.reading import casting
from tests.reading.test_read_table import values


def read(content, name="data.csv", **options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mq.read_table(Path(folder, name), **options)


def zipped(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/panel.csv", table.to_csv(index=False))
        archive.writestr("README.txt", "notes")


def as_r_writes(table, path):
    labelled = table.set_axis([str(j + 1) for j in range(len(table))])
    labelled.to_csv(path, sep=" ", index_label=False, na_rep="NA")


WRITERS = {
    "csv": lambda t, p: t.to_csv(p, index=False),
    "txt": lambda t, p: t.to_csv(p, index=False, sep=";", decimal=",", encoding="utf-16"),
    "tsv.gz": lambda t, p: t.to_csv(p, index=False, sep="\t"),
    "zip": zipped,
    "dat": as_r_writes,
    "xlsx": lambda t, p: t.to_excel(p, index=False),
    "parquet": lambda t, p: t.to_parquet(p),
    "dta": lambda t, p: t.to_stata(p, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda t, p: rdata.write_rds(p, t.astype({"id": object, "word": object})),
}
ROWS = st.tuples(
    st.sampled_from(["NA", "007", "7", "Nan", "1e5", "A 1"]),
    st.integers(-(10**9), 10**9),
    st.none() | st.integers(-(10**6), 10**6).map(lambda n: (n + 0.5) / 16),
    st.sampled_from(["yes", "none", "Köln", "a, b", 'say "hi"', "Nat"]),
)


@pytest.mark.parametrize("suffix", WRITERS)
@given(st.lists(ROWS, min_size=2, max_size=12))
def test_random_tables_come_back(suffix, rows):
    table = pd.DataFrame([("BOB", 1, 0.03125, "no"), *rows], columns=["id", "n", "y", "word"])
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[suffix](table, path := Path(folder, f"table.{suffix}"))
        assert values(mq.read_table(path, types={"id": "id"})[list(table)]) == values(table)


CELLS = {
    "whole": ["1", "-20", "300", "", "NA"],
    "real": ["0.5", "-1.25e-3", "2", "", "n/a", "0.1234567890123456789"],
    "padded": ["11", "12", "07"],
    "long": ["1", "2", "9007199254740993", ""],
    "strays": ["1.5", "2.5", "-", "?", " 3.5 "],
    "late": ["1", "2", "2.5"],
    "words": ["a", "b c", '"d;e,f"', "NA", "Köln"],
    "dates": ["2020-01-02", "2021-03-04", ""],
}


@pytest.mark.parametrize("delimiter, mark", [(",", "."), (";", ","), ("\t", ".")])
@pytest.mark.parametrize("tail", ["", "\n", "\n\n{0}\n", "\n{1}\n"])
def test_casting_numbers_changes_nothing(delimiter, mark, tail):
    rng, n = np.random.default_rng(0), 7000
    columns = [
        [*rng.choice(spellings[:2], 600), *rng.choice(spellings, n)] for spellings in CELLS.values()
    ]
    lines = [delimiter.join(row).replace(".", mark) for row in zip(*columns, strict=True)]
    text = "\n".join(["Title", delimiter.join(CELLS), *lines]) + tail.format(
        lines[0], delimiter * 7
    )
    with mock.patch.object(casting, "_numbers", wraps=casting._numbers) as used:
        quick = read(text, missing=[300])
    assert used.called
    with mock.patch.object(casting, "_numbers", return_value=None):
        assert_frame_equal(quick, read(text, missing=[300]), check_exact=True)


@pytest.mark.parametrize("rows", [100, 30_000])
def test_a_line_reads_alike_in_a_file_of_any_size(rows):
    def last(line, mark=",", header="id,y,name"):
        lines = [header, *(f"{i},1.5,Ann" + "," * header.endswith(",") for i in range(rows))]
        table = read("\n".join(lines).replace(",", mark) + "\n" + line)
        assert len(table) == rows + 1
        return [column[0] for column in values(table[-1:]).values()]

    assert last("0,-nan,Ann") == [0, None, "Ann"]
    assert last('0,1.5,"Bud" Smith') == [0, 1.5, "Bud Smith"]
    assert last('0, 2, "a, ""b"""') == [0, 2, 'a, "b"']
    assert last('0,2,"two\nlines"') == [0, 2, "two\nlines"]
    assert last("  0   2 Ann ", " ") == [0, 2, "Ann"]
    assert last("0,2,Ann,late", header="id,y,name,") == [0, 2, "Ann", "late"]
    for line, mark, flaw in [("0  Ann", " ", "2 cell"), ('0,2,"Ann', ",", "a stray or unclosed")]:
        with pytest.raises(mq.InputError, match=f"line {rows + 2} has {flaw}"):
            last(line, mark)


def test_a_flaw_in_a_large_file_is_named_by_its_line():
    lines = ["a,b", *(f"{i},{i / 7}" for i in range(20_000))]
    for flaw, message in [("1,oops", "line 19001 has 'oops'"), ("1,2,3", "line 19001 has 3 cell")]:
        with pytest.raises(mq.InputError, match=message):
            read("\n".join([*lines[:19_000], flaw, *lines[19_000:]]))


@pytest.mark.parametrize(
    "codes", [[-1, -9, -9.9], ["-1", "-9.0", "-9,9"], [" \u22121", "REFUSAL", -9.9]]
)
def test_missing_codes_in_any_spelling(tmp_path, codes):
    table = pd.DataFrame({"ghq": [-1, 5, 7, 0], "sex": [1, -9, 2, 1], "bmi": [20, -9.9, 25, 30]})
    labels = {"ghq": {-1: "Not applicable"}, "sex": {-9: "Refusal", 1: "man", 2: "woman"}}
    path = tmp_path / "survey.dta"
    table.astype({"bmi": "float32"}).to_stata(path, write_index=False, value_labels=labels)
    with pytest.warns(mq.FitWarning) as caught:
        mq.read_table(path)
    assert "-1 = Not applicable" in str(caught[0].message) and "-9 = Refusal" in str(
        caught[1].message
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", mq.FitWarning)
        assert values(mq.read_table(path, missing=codes)) == {
            "ghq": [None, 5, 7, 0],
            "sex": ["man", None, "woman", "man"],
            "bmi": [20, None, 25, 30],
        }


@pytest.mark.parametrize(
    "content, options, expected",
    [
        ("id,,y\nA1,m,low\nA2,f,high\nA3,f,low\n", {}, {"id": ["A1", "A2", "A3"]}),
        ("id,y\nNA,2\nNAT,3\nNan,4\n", {"types": {"id": "id"}}, {"id": ["NA", "NAT", "Nan"]}),
        ("id,y\n1,2\nNA,3\n", {"types": {"id": "id"}}, {"id": [1, None]}),
        ('y\tnote\n1\t"\n2\tok\n3\t"\n4\tok\n', {}, {"y": [1, 2, 3, 4]}),
        ('y,note\n1,"two\nlines, here"\n2,ok\n', {}, {"y": [1, 2]}),
        ("k,y\n1,2\n.a,3\n0,4\n.b,5\n", {}, {"k": [1, None, 0, None]}),
        ("id,ok?,y,ok?\n1,a,4,b\n", {"columns": ["id", "y"]}, {"y": [4]}),
        ('y,note\n1,"5" tall\n2,"open\n3,ok\n', {"columns": ["y"]}, {"y": [1, 2, 3]}),
        (b"y,note\n1,K\xc3\xb6ln\n2,K\xf6ln\n", {"columns": ["y"]}, {"y": [1, 2]}),
        ('id,Q1\nID,How?\n"{""ImportId"":""a""}","{""ImportId"":""b""}"\nR,4\n', {}, {"Q1": [4]}),
        ("id,Q1\nID,How?\nR,4\nS,5\n", {"skip": 1}, {"Q1": [4, 5]}),
        ("id,a_y,b_y,c_y\n1,3,4,5\n", {"wide": ["y"]}, {"y": [3, 4, 5], "wave": [1, 2, 3]}),
        ("id,R2AGE,R1AGE,RAGENDER\n1,52,50,1\n", {"wide": {"age": "R{}AGE"}}, {"age": [50, 52]}),
        ("id,R1AGE,R3AGE\n1,50,54\n", {"wide": ["R{}AGE"]}, {"RAGE": [50, 54], "wave": [1, 3]}),
        ("id,y_t1,y_t0\n1,4,3\n", {"wide": ["y"]}, {"y": [3, 4], "wave": [0, 1]}),
        (
            "id,y98,y00,y02\n1,8,0,2\n",
            {"wide": ["y"], "waves": [1998, 2000, 2002]},
            {"y": [8, 0, 2]},
        ),
        (
            "q1_1,q1_2,q11_1,q11_2\n1,2,3,4\n",
            {"wide": ["q1", "q11"]},
            {"q1": [1, 2], "q11": [3, 4]},
        ),
    ],
)
def test_what_is_read(content, options, expected):
    assert values(read(content, **options)[list(expected)]) == expected


@pytest.mark.parametrize(
    "content, options, message",
    [
        ("id,y98,y00\n1,8,0\n", {"wide": ["y"]}, "two centuries"),
        ("phq9,phq_1,phq_2\n1,8,0\n", {"wide": ["phq"]}, "not named alike"),
        ("y1,y2,x2001,x2002\n1,2,3,4\n", {"wide": ["y", "x"]}, "shares no wave"),
        ("a,b\n1,2\n", {"wide": {"y": ["a", "a"]}}, "more than once"),
        ("a,b\n1,2,3\n2,5,6\n", {}, "one name too few"),
        (b"y,note\n1,K\xc3\xb6ln\n2,K\xf6ln\n", {"columns": ["note"]}, "line 3 is not valid"),
    ],
)
def test_what_is_refused(content, options, message):
    with pytest.raises(mq.InputError, match=message):
        read(content, **options)


def test_what_is_doubted():
    with pytest.warns(mq.FitWarning, match="'bmi25' is taken for a wave"):
        read("bmi1,bmi2,bmi3,bmi25\n1,2,3,0\n", wide=["bmi"])
    with pytest.warns(mq.FitWarning, match="spreadsheet has rounded"):
        read("id,y\n1.23457E+15,1\n1.23457E+15,2\n", types={"id": "id"})


def test_a_wide_factor_keeps_its_order(tmp_path):
    names = {1: "low", 2: "mid", 3: "high"}
    table = pd.DataFrame({"sat1": [3, 1], "sat2": [2, 3]})
    table.to_stata(path := tmp_path / "w.dta", value_labels=dict.fromkeys(table, names))
    assert list(mq.read_table(path, wide=["sat"])["sat"].cat.categories) == list(names.values())


@pytest.mark.parametrize("cut", [7, 80, 800])
def test_a_truncated_transport_file(tmp_path, cut):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 7)), columns=list("abcdefg"))
    pyreadstat.write_xport(table, path := tmp_path / "cut.xpt")
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(mq.InputError, match="Cannot read cut.xpt"):
        mq.read_table(path)


def test_ids_that_a_float_has_merged_and_archives_of_several_files(tmp_path):
    table = pd.DataFrame({"id": np.float32([20_000_001, 20_000_002])})
    table.to_parquet(path := tmp_path / "ids.parquet")
    with pytest.raises(mq.InputError, match="too few digits"):
        mq.read_table(path, types={"id": "id"})
    with zipfile.ZipFile(path := tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "a,b\n1,2\n")
    with pytest.raises(mq.InputError, match="not one data file"):
        mq.read_table(path)


@pytest.mark.parametrize("first", ["g,0,1,0", "bmi,20.5,21.5,23.1"])
def test_a_wide_file_without_an_id_has_its_rows_numbered(first):
    name, *cells = first.split(",")
    text = f"{name},y1,y2\n" + "".join(f"{cell},{j},{j + 5}\n" for j, cell in enumerate(cells))
    assert read(text, wide=["y"])["row"].tolist() == [1, 1, 2, 2, 3, 3]
    assert list(read(text, wide=["y"], columns=["row", "y"])) == ["row", "wave", "y"]
    with pytest.raises(mq.InputError, match="'row' numbers the rows"):
        read(text, wide=["y"], columns=["id", "y"])
    assert list(read("id,y1,y2\n7,1,2\n8,3,4\n", wide=["y"])) == ["id", "wave", "y"]


def test_a_workbooks_error_cell_is_read_as_it_is_in_a_csv_file(tmp_path):
    def workbook(cell):
        table = pd.DataFrame({"id": range(30), "y": [1.5, cell, *range(28)]})
        table.to_excel(tmp_path / "data.xlsx", index=False)
        return tmp_path / "data.xlsx"

    with pytest.raises(mq.InputError, match="#DIV/0!"):
        mq.read_table(workbook("#DIV/0!"))
    for table in (
        mq.read_table(workbook("#DIV/0!"), missing=["#DIV/0!"]),
        mq.read_table(workbook("#N/A")),
    ):
        assert values(table)["y"][:3] == [1.5, None, 0]
