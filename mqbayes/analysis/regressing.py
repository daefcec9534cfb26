"""Running a spec that leaves the model to `regress`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mqbayes.analysis import steps
from mqbayes.atomic import replacing, write_text
from mqbayes.automatic import call
from mqbayes.automatic.call import quiet_model
from mqbayes.automatic.regress import regress
from mqbayes.exceptions import FitWarning, InputError
from mqbayes.report import exports, first_screen
from mqbayes.results.pooled import pool
from mqbayes.results.search import Search
from mqbayes.results.tails import TITLE, Tails
from mqbayes.spec import Spec

_SHARED = ("formula", "unit", "time", "weights", "cluster", "strata", "outcomes")


def _tails(spec: Spec, table: pd.DataFrame, options: dict[str, Any]) -> Tails[Search]:
    arguments = spec.model_arguments() | options
    arguments |= {name: spec.keys.get(name) for name in ("focus", "labels")}
    found = regress(data=table, **arguments)
    members = {tail: steps.with_errors(spec, search, options) for tail, search in found.items()}
    return Tails(members)._with(found._account)


def _mixture(spec: Spec, tails: Tails, table: pd.DataFrame, options: dict[str, Any]) -> Search:
    """The paper's model, with the tails' terms and levels unless the spec says otherwise."""
    steps.say("Fitting the paper's mixture")
    selection = tails._collection.first
    arguments = {name: spec.keys[name] for name in _SHARED if name in spec.keys}
    arguments |= {"mundlak": selection.panel.spec.mundlak, "q": selection.levels}
    arguments |= {name: options[name] for name in (*call.HOW_TO_RUN, "seed") if name in options}
    arguments |= spec.mixture
    of_search = {name: value for name, value in arguments.items() if name in call.OF_SEARCH}
    search = quiet_model(table, arguments).search(**of_search)
    search._selection.labels = selection.labels
    return steps.with_errors(spec, search, options)


def _write(tails: Tails, out: Path, details: Path) -> None:
    files = {"findings": tails.findings, "coefficients": tails.coefficients, "bands": tails.band()}
    files |= {"checks": tails.check(), "choices": tails.choices.reset_index()}
    files |= {"comparisons": tails.comparisons, "robustness": tails.robustness()}
    for name, frame in files.items():
        exports.write_csv(frame, details / f"{name}.csv")
    tails.save(details / "tails.nc")
    write_text(out / "answer.txt", tails.answer + "\n")
    table = tails.table()
    if tails._collection.answer.paragraphs:
        with replacing(out / "answer.png") as temporary:
            tails.plot("answer").savefig(temporary, format="png", dpi=200)
        first = [*tails.table("sample").tables, *tails.table("comparisons").tables]
        table = replace(table, tables=[*first, *table.tables])
    write_text(out / "table.txt", table.as_text() + "\n")
    write_text(out / "table.tex", table.as_latex())
    write_text(out / "table.html", '<meta charset="utf-8">\n' + table.as_html())


def _analyse(
    spec: Spec, data: Path | None, options: dict[str, Any], out: Path, sample: bool
) -> None:
    tables, details = list(spec.tables(data).values()), out / "details"
    steps.say(f"Fitting {len(tables[0]):,} rows")
    each = [_tails(spec, table, options) for table in tables]
    tails: Tails = each[0] if len(each) == 1 else pool(each)
    collection, mixture, posteriors = tails._collection, None, {}
    print(
        first_screen.as_text(collection.answer, collection.account, tails.warnings, ""), flush=True
    )
    _write(tails, out, details)
    if spec.keys.get("mixture", False) is not False:
        mixture = _mixture(spec, tails, tables[0], options)
        steps.write_tables(mixture, details, "mixture_")
        posteriors = steps.sample(spec, mixture, details, options.get("n_jobs")) if sample else {}
    sensitivity = steps.sensitivity(
        spec, next(iter(each[0].values())), details, options.get("n_jobs")
    )
    title = spec.keys.get("title", TITLE)
    tails.report(
        out / "report.html",
        title=title,
        mixture=mixture,
        posteriors=posteriors,
        sensitivity=sensitivity,
    )


def run(spec: Spec, data: Path | None, options: dict[str, Any], out: Path, sample: bool) -> None:
    """Print the answer. The report and the tables go in `out`, and the rest in a folder there."""
    if sample and spec.keys.get("mixture", False) is False:
        raise InputError(
            "--sample runs NUTS on the paper's mixture. Add mixture = true to the spec."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the console and the report repeat them
        _analyse(spec, data, options, out, sample)
    steps.close(out, options)
