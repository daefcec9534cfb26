"""Results to and from a tree of plain values, which files and pickles both hold.

The tree has a list for each kind of thing that fits may share: tables, panels, maxima, second
stages and roots of covariances. An entry names what it rests on by a position in such a list.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from mqbayes.answers.answer import answer_of
from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.two_stage import SecondStages, TwoStageEstimate
from mqbayes.exceptions import InputError, one_line, warn
from mqbayes.findings.account import Account
from mqbayes.findings.description import description_of
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.selection import Criterion, Selection
from mqbayes.standard_errors.result import Result
from mqbayes.storage import container, covariances, fits, maxima, old_formats, panels, tables
from mqbayes.storage.container import Entry

ByTail = Mapping[str, Sequence[Selection]]  # Each tail has a selection for each imputation.


class _Writer:
    """Builds the tree, with one entry for whatever several fits share."""

    def __init__(self) -> None:
        self.tree: Entry = {name: [] for name in old_formats.LISTS}
        self._places: dict[tuple[str, int], int] = {}
        self.blocks: dict[int, dict[Estimate, Entry]] = defaultdict(dict)  # These are by root.

    def _place(self, name: str, owner: object, describe: Callable[[], Any]) -> int:
        if (name, id(owner)) not in self._places:
            self.tree[name].append(describe())
            self._places[name, id(owner)] = len(self.tree[name]) - 1
        return self._places[name, id(owner)]

    def _table(self, data: pd.DataFrame) -> int:
        same = next((table for table in self.tree["tables"] if table.equals(data)), data)
        return self._place("tables", same, lambda: data)

    def _source(self, fit: Estimate) -> Entry:
        """Name the maximum, and any second stages, on which an estimate rests."""
        table = self._table(fit.panel.data)
        panel = self._place("panels", fit.panel, lambda: panels.describe(fit.panel))
        maximum = self._place("maxima", fit.first, lambda: maxima.describe(fit.first))
        self.tree["panels"][panel]["table"], self.tree["maxima"][maximum]["panel"] = table, panel
        if not isinstance(fit, TwoStageEstimate):
            return {"maximum": maximum}
        stages = self._place("stages", fit.tail, lambda: fits.describe_stages(fit))
        return {"maximum": maximum, "stages": stages}

    def add(self, selection: Selection, imputation: int) -> Entry:
        """Add a selection's entry, and return it."""
        entries = []
        for candidate, result in selection.fits.items():
            entries.append(entry := candidate._asdict())
            if result is None:
                continue
            fit, is_chosen = result.estimate, candidate in selection.chosen.values()
            entry |= fits.describe(result, is_chosen) | self._source(fit)
            if is_chosen:
                maximum = self.tree["maxima"][entry["maximum"]]
                blocks = self.blocks[maximum.setdefault("root", imputation)]
                blocks[fit.first] = maximum
                if fit.has_sandwich and not fit.degenerate:
                    blocks.setdefault(fit, entry)
        criterion = selection.rule and selection.rule._asdict()
        entry = {"fits": entries, "search": criterion, "labels": selection.labels}
        self.tree["selections"].append(entry)
        return entry


def describe(by_tail: ByTail, account: Account | None = None) -> Entry:
    """The tree, whose tables are DataFrames. Only a list of tails has an `account`."""
    writer = _Writer()
    with one_blas_thread():
        for selections in by_tail.values():
            first, *_ = [writer.add(selection, m) for m, selection in enumerate(selections)]
            if (checks := vars(description_of(*selections)).get("checks")) is not None:
                first["checks"] = {"columns": checks.to_dict("list"), "attributes": checks.attrs}
        count = max(map(len, by_tail.values()))
        roots = [covariances.describe(list(writer.blocks[m].items())) for m in range(count)]
    plain = account and account._asdict() | {"decisions": list(map(list, account.decisions))}
    descriptions = [description_of(*selections) for selections in by_tail.values()]
    analyses = vars(answer_of(descriptions, account or Account())).get("robustness")
    if analyses is not None:
        analyses = {"columns": analyses.to_dict("list"), "attributes": analyses.attrs}
    return writer.tree | {"roots": roots, "account": plain, "robustness": analyses}


def _selection(entry: Entry, tree: Entry, firsts: list[Any]) -> Selection:
    levels = sorted({one["q"] for one in entry["fits"]})
    stages: dict[int, SecondStages] = {}
    results: dict[Candidate, Result | None] = {}
    panel = next(firsts[one["maximum"]].panel for one in entry["fits"] if "maximum" in one)
    for one in entry["fits"]:
        results[candidate := maxima.candidate_of(one, panel)] = None
        if "maximum" not in one:
            continue
        source, root = firsts[one["maximum"]], tree["maxima"][one["maximum"]].get("root")
        if (j := one.get("stages")) is not None:
            stages[j] = stages.get(j) or fits.rebuild_stages(tree["stages"][j], source, levels)
        results[candidate] = result = fits.rebuild(one, stages.get(j, source), candidate.q)
        covariances.restore(result.estimate, one, tree["roots"], root)
    return Selection(results, entry["search"] and Criterion(**entry["search"]), entry["labels"])


def rebuild(saved: Any) -> ByTail:
    """The inverse of `describe`, for a tree or for what an earlier release pickled."""
    tree, firsts = old_formats.of_pickle(saved), []
    by_tail: dict[str, list[Selection]] = {}
    with one_blas_thread():
        built = [panels.rebuild(one, tree["tables"][one["table"]]) for one in tree["panels"]]
        tiled = list(map(tile, built))
        for one in tree["maxima"]:
            firsts.append(maxima.rebuild(one, built[one["panel"]], tiled[one["panel"]]))
            covariances.restore(firsts[-1], one, tree["roots"], one.get("root"))
        selections = [_selection(one, tree, firsts) for one in tree["selections"]]
    for selection in selections:
        by_tail.setdefault(selection.tail, []).append(selection)
    for selection, entry in zip(selections, tree["selections"], strict=True):
        if checks := entry.get("checks"):
            description = description_of(*by_tail[selection.tail])
            description.checks = pd.DataFrame(checks["columns"])
            description.checks.attrs = checks["attributes"]
    if (analyses := tree.get("robustness")) is not None:
        descriptions = [description_of(*selections) for selections in by_tail.values()]
        answer = answer_of(descriptions, Account.of(tree["account"] or {}))
        answer.robustness = pd.DataFrame(analyses["columns"]).astype({"matters": bool})
        answer.robustness.attrs = analyses["attributes"]
    for message in dict.fromkeys(text for one in selections for text in one.corrections):
        warn(message)
    return by_tail


def save(path: str | os.PathLike[str], tree: Entry) -> None:
    """Write a tree to a file, unless its columns would not come back as the model needs them."""
    encoded = list(map(tables.encode, tree["tables"]))
    try:
        for entry in tree["panels"]:
            panels.rebuild(entry, tables.decode(encoded[entry["table"]]))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot save this fit in a form that would open again: {one_line(error)}. Convert "
            "any column of an unusual type to text or numbers, and fit the model again."
        ) from None
    container.write(path, tree | {"tables": encoded})


def load(path: str | os.PathLike[str]) -> tuple[ByTail, Entry | None]:
    """Read a file of any format: its selections, and its account if it is a list of tails."""
    header, arrays = container.read(path)
    try:
        tree = old_formats.of_file(header, arrays)
        return rebuild(tree | {"tables": list(map(tables.decode, tree["tables"]))}), tree["account"]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, StopIteration) as error:
        raise InputError(f"Cannot restore the fit in {path}: {one_line(error)}") from None
