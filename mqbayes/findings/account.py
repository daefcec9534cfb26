"""The choices that `regress` made, as plain text that files and pickles can hold."""

import ast
from typing import Any, NamedTuple

import pandas as pd

STEP_BACK = "step back"  # A fuller model was tried, and failed.
DRIFTING = "drifting"  # The units' levels cannot be told from slow drift, and include it.


class Decision(NamedTuple):
    """One argument of `Model` or `search`."""

    argument: str
    value: str  # as Python would write it
    reason: str
    is_notable: bool = False  # True if a reader must see it beside the findings.
    tag: str = ""  # This is one of the constants above, if either applies.


def _value(text: str) -> object:
    """Numbers, text and lists of them as themselves. Anything else stays as it is written."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


class Account(NamedTuple):
    """Empty for a result that `regress` did not make."""

    decisions: tuple[Decision, ...] = ()
    call: str | None = None
    focus: str | None = None  # This is the column that the answer is about.

    @classmethod
    def of(cls, saved: dict[str, Any]) -> "Account":
        """The inverse of `_asdict`, after a trip through JSON."""
        decisions = tuple(Decision(*row) for row in saved.get("decisions", ()))
        return cls(decisions, saved.get("call"), saved.get("focus"))

    @property
    def is_of_regress(self) -> bool:
        """A pool of results whose choices differ keeps their focus alone."""
        return self.call is not None or self.focus is not None

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the choices, other than the warnings."""
        return [one.reason for one in self.decisions if one.is_notable and one.tag != STEP_BACK]

    @property
    def notes_on_data(self) -> list[str]:
        """The notes that bear on an answer: what the outcomes are, and which rows count."""
        bearing = [one for one in self.decisions if one.argument in ("outcomes", "fill")]
        return [one.reason for one in bearing if one.reason in self.notes]

    def tagged(self, tag: str) -> list[str]:
        """The reasons for the decisions that have a tag."""
        return [one.reason for one in self.decisions if one.tag == tag]

    def table(self) -> pd.DataFrame:
        index = pd.Index([one.argument for one in self.decisions], name="argument")
        values = pd.Series([_value(one.value) for one in self.decisions], index, dtype=object)
        return pd.DataFrame({"value": values, "reason": [one.reason for one in self.decisions]})
