"""From what earlier releases saved to today's tree.

Formats 1 to 5 have a flat header and named arrays for each selection. A file with several holds
them as numbered parts. Their specification has an edition in place of the rules.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from mqbayes.panel import robust
from mqbayes.panel.specification import Specification
from mqbayes.rules import Rules
from mqbayes.storage.container import Entry
from mqbayes.storage.corrections import CORRECTIONS

LISTS = ("tables", "panels", "maxima", "stages", "selections", "roots")
Arrays = dict[str, np.ndarray]


def specification(saved: Entry) -> Specification:
    """From any release. It follows no rule that was unknown when it was saved."""
    saved = dict(saved)
    edition, followed = saved.pop("edition", 1), saved.pop("rules", None)
    if followed is None:
        followed = {name: 0 < one.edition <= edition for name, one in CORRECTIONS.items()}
    rules = dict.fromkeys((field.name for field in fields(Rules)), False) | followed
    return Specification(**saved, rules=Rules(**rules))


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _table(header: Entry, arrays: Arrays) -> Entry:
    table = {"attributes": header.get("attributes", {"credit": header.get("credit")})}
    for kind in ("column", "index"):
        table[kind] = [one | {"data": arrays[f"{kind}_{j}"]} for j, one in enumerate(header[kind])]
    return table


def _outcome(entry: Entry, arrays: Arrays) -> Entry:
    """Before format 3, the limits for wild values were always the same."""
    basis = {name: arrays[name] for name in ("transform", "origin", "null")}
    return {
        "terms": entry["terms"],
        "basis": basis | {"scale": entry["scale"], "spread": entry["spread"]},
        "spread_transform": arrays.get("spread_transform"),
        "gross": entry.get("gross", robust.GROSS if entry.get("without_gross") else None),
        "absurd": entry.get("absurd", robust.ABSURD if entry.get("without_absurd") else None),
    }


def _add_part(tree: Entry, header: Entry, arrays: Arrays, table: Any) -> None:
    place, outcomes = len(tree["panels"]), enumerate(header["outcomes"])
    panel = {"table": place, "specification": header["specification"]}
    panel["outcomes"] = [_outcome(one, _under(f"outcome_{h}_", arrays)) for h, one in outcomes]
    for name in ("membership_transform", "random_spread_transform"):
        panel[name] = arrays.get(name, np.eye(1))
    tree["tables"].append(table)
    tree["panels"].append(panel)
    fits = [one | _under(f"fit_{j}_", arrays) for j, one in enumerate(header["fits"])]
    for fit in fits:
        fit["evidence"] = {}
        if "loglik" in fit:
            fit["maximum"], sites = len(tree["maxima"]), _under("sites_", fit)
            maximum = fit | {"panel": place, "options": header["options"]}
            maximum["sites"] = [sites[str(h)] for h in range(len(sites))]
            tree["maxima"].append(maximum | {"q": 0.5} if "first_stage" in fit else maximum)
        if "loglik" in fit and "first_stage" in fit:
            # Before format 3, the tail was the occasion's and the scale the first stage's.
            fit["stages"], scale = len(tree["stages"]), header["options"].get("scale", "ml")
            tree["stages"].append(
                {"tail": "occasion", "scale": scale, "learned": None, "tilts": []} | fit
            )
        if "first_stage" in fit:
            fit |= {name: fits[fit["first_stage"]][name] for name in ("maximum", "stages")}
    selection = {"fits": fits, "search": header["search"], "labels": header.get("labels")}
    tree["selections"].append(selection)


def of_file(header: Entry, arrays: Arrays) -> Entry:
    """The tree of a file of any format, with its tables still encoded."""
    if "selections" in header:
        return header
    tree: Entry = {name: [] for name in LISTS}
    parts = [(one, _under(f"part_{m}_", arrays)) for m, one in enumerate(header.get("parts", ()))]
    for part in parts or [(header, arrays)]:
        _add_part(tree, *part, _table(*part))
    return tree | {"account": header.get("account", {}) if header.get("kind") == "tails" else None}


def of_pickle(saved: Any) -> Entry:
    """The tree of a pickle. Those of formats 2 to 5 hold a header, its arrays and the table."""
    if isinstance(saved, dict):
        return saved
    tree: Entry = {name: [] for name in LISTS}
    _add_part(tree, *saved)
    return tree
