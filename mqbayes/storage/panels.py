"""A panel as its specification and its standardisation, which gives parameters their meaning."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from mqbayes.panel import robust
from mqbayes.panel.arrays import Panel
from mqbayes.panel.basis import Basis
from mqbayes.panel.build import build_panel
from mqbayes.storage import old_formats
from mqbayes.storage.container import Entry


def describe(panel: Panel) -> Entry:
    """All but the table."""
    outcomes = [
        {
            "terms": outcome.design.names,
            "basis": asdict(outcome.basis),
            "spread_transform": outcome.spread and outcome.spread.transform,
            "gross": outcome.gross_limit,
            "absurd": outcome.absurd_limit,
        }
        for outcome in panel.outcomes
    ]
    has_terms = panel.spec.random_spread is not None
    return {
        "specification": asdict(panel.spec),
        "outcomes": outcomes,
        "membership_transform": panel.membership.transform,
        "random_spread_transform": panel.random_spread.transform if has_terms else np.eye(1),
    }


def rebuild(entry: Entry, data: pd.DataFrame) -> Panel:
    """The inverse of `describe`."""
    panel, outcomes = build_panel(old_formats.specification(entry["specification"]), data), []
    for outcome, stored in zip(panel.outcomes, entry["outcomes"], strict=True):
        if outcome.design.names != stored["terms"]:
            raise ValueError(f"its data no longer gives the terms of {outcome.name!r}")
        spread = outcome.spread and replace(outcome.spread, transform=stored["spread_transform"])
        outcome = replace(outcome, basis=Basis(**stored["basis"]), spread=spread)
        outcome = robust.without_absurd(outcome, stored["absurd"])
        outcomes.append(robust.with_gross(outcome, stored["gross"]))
    return replace(
        panel,
        outcomes=tuple(outcomes),
        membership=replace(panel.membership, transform=entry["membership_transform"]),
        random_spread=replace(panel.random_spread, transform=entry["random_spread_transform"]),
    )
