"""What the user asked for, checked and parsed but not yet applied to data."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mqbayes.exceptions import InputError, choice, listing, unknown
from mqbayes.panel import mundlak
from mqbayes.panel.dropout import declared
from mqbayes.panel.formulas import terms as formulas
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.outcomes.kinds import Kind, checked_kind, described
from mqbayes.rules import TODAY, Rules

EVERY_TERM = "."  # In `spread`, `membership` or `random_spread`, this means the formula's terms.
FILL_NEEDS_EFFECTS = (
    "fill=True predicts a unit's absent rows through its random effects, and this model has none. "
    "Give it random='1' and effects='normal', or use dropout= in place of fill=."
)


def _texts(value: Any, option: str) -> tuple[str, ...]:
    items = () if value is None else [value] if isinstance(value, str) else value
    items = list(items) if hasattr(items, "__iter__") else [items]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{option} must be text or a list of texts, not {value!r}.")
    return tuple(items)


@dataclass(frozen=True)
class Specification:
    """The arguments of `Model` other than the data."""

    formula: tuple[str, ...]
    unit: str
    time: str | None = None
    random: str | None = "1"
    mundlak: tuple[str, ...] = ()
    mundlak_form: str = "mean"
    weights: str | None = None
    cluster: str | None = None
    membership: str | None = None
    markov: str | None = None
    effects: str = "discrete"
    spread: str | None = None
    outcomes: Mapping[str, Any] | None = None  # These are plain values. `kinds` has the objects.
    strata: str | None = None
    random_spread: str | None = None
    dropout: Mapping[str, Any] | None = None  # This is a `Dropout` as plain values.
    dropout_by_row: bool = False  # True for the tails that keep the units who left.
    serial: bool | str = False
    dropout_is_off: bool = False  # True for the tails that `dropout` does not name.
    fill: bool = False
    membership_is_implied: bool = False  # True if a first stage added it, and not the user.
    rules: Rules = TODAY

    @classmethod
    def of(cls, **arguments: Any) -> "Specification":
        """From `Model`'s arguments. Left out, `random` is an intercept unless there is a chain."""
        if arguments.get("random", ...) is ...:
            arguments["random"] = None if arguments.get("markov") else "1"
        return cls(**arguments)

    def __post_init__(self) -> None:
        for option in ("formula", "mundlak"):
            object.__setattr__(self, option, _texts(getattr(self, option), option))
        for option in ("unit", "time", "weights", "cluster", "strata"):
            value = getattr(self, option)
            if not isinstance(value, str) and (value is not None or option == "unit"):
                raise InputError(f"{option}= takes a column's name, not {type(value).__name__}.")
        choice("mundlak_form", self.mundlak_form, mundlak.FORMS)
        names = [outcome.text for outcome, _ in self.equations]
        if not names:
            raise InputError("Give at least one formula, such as 'y ~ x'.")
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"The outcome {listing(repeated)} has more than one formula.")
        self._check_kinds(names)
        object.__setattr__(self, "dropout", declared.described(self.dropout))
        if self.dropout and self.time is None:
            raise InputError("dropout= needs time=, the column that orders a unit's rows.")
        if self.dropout:
            declared.deltas(self.dropout["delta"], names)
        if self.time is None and self.needs_waves:
            option = "markov=" if self.markov_terms else "mundlak_form='occasion'"
            raise InputError(f"{option} needs time=, the column that orders a unit's rows.")
        self._check_serial()
        self._check_fill()
        if both := [t.label for t in self.random_terms if t.key in _keys(self.markov_terms)]:
            raise InputError(
                f"{listing(both)} is in both random= and markov=; a term can be in only one. "
                "Write '0 + x' to leave the intercept out of either."
            )
        if self.membership_terms[0].factors:
            raise InputError(f"membership={self.membership!r} must keep its intercept.")
        has_membership = len(self.membership_terms) > 1 or self.membership == EVERY_TERM
        if has_membership and not self.random_terms:
            raise InputError(
                "membership= explains the time-constant components, so it needs random=. "
                "Covariates in a Markov chain's probabilities are not supported."
            )
        if self.spread_terms and self.spread_terms[0].factors:
            raise InputError(f"spread={self.spread!r} must keep its intercept.")
        if choice("effects", self.effects, ("discrete", "normal")) == "normal":
            if self.markov_terms:
                raise InputError(
                    "effects='normal' does not combine with markov=, whose states are discrete. "
                    "Leave one of them out."
                )
            if not self.random_terms:
                raise InputError("effects='normal' needs random terms, such as random='1'.")
        elif self.random_spread is not None:
            raise InputError(
                "random_spread= models the SD of normal effects, so it needs effects='normal'. For "
                "discrete effects, covariates go in membership=."
            )
        if self.random_spread_terms[0][0].factors:
            raise InputError(f"random_spread={self.random_spread!r} must keep its intercept.")
        for name in self.mundlak:
            if not any(self.endogenous(terms, name) for _, terms in self.equations):
                labels = {t.label for _, terms in self.equations for t in terms if t.factors}
                problem = unknown("Mundlak covariate", name, sorted(labels))
                raise InputError(f"{problem} It must be a term of the formula.")

    def _check_serial(self) -> None:
        if not isinstance(self.serial, bool | str) or self.serial not in (True, False, "nugget"):
            raise InputError(f"serial= takes True or False, or 'nugget', not {self.serial!r}.")
        if self.serial and self.time is None:
            raise InputError("serial=True needs time=, the column that says when a row was seen.")
        if self.serial and self.markov_terms:
            raise InputError(
                "serial=True does not combine with markov=. Both describe how a unit's deviations "
                "persist from one wave to the next, so choose one of them."
            )

    def _check_fill(self) -> None:
        if not isinstance(self.fill, bool):
            raise InputError(f"fill= takes True or False, not {self.fill!r}.")
        if self.fill and self.time is None:
            raise InputError("fill=True needs time=, the column that says when a row was seen.")
        if self.fill and self.markov_terms:
            raise InputError("fill=True does not combine with markov=. Use dropout= in its place.")
        if self.fill and not self.random_terms:
            raise InputError(FILL_NEEDS_EFFECTS)

    @property
    def has_nugget(self) -> bool:
        return self.serial == "nugget"

    def for_tail(self, name: str, keeps_leavers: bool) -> "Specification":
        """With the weights for dropout in the form that one tail takes them, if it takes any."""
        if not self.dropout:
            return self
        is_off = name not in (self.dropout["tails"] or [name])
        return replace(self, dropout_is_off=is_off, dropout_by_row=keeps_leavers and not is_off)

    @property
    def has_dropout_weights(self) -> bool:
        return bool(self.dropout) and not self.dropout_is_off

    def _check_kinds(self, names: list[str]) -> None:
        if self.outcomes is None:
            return
        if not isinstance(self.outcomes, Mapping):
            raise InputError("outcomes= maps names to kinds, as in {'y': mq.Score(0, 6)}.")
        spelled, plain = {"".join(name.split()): name for name in names}, {}
        for name, given in self.outcomes.items():
            found = name if name in names else spelled.get("".join(str(name).split()))
            if found is None:
                raise unknown("outcome", name, names)
            plain[found] = described(checked_kind(found, given))
        object.__setattr__(self, "outcomes", plain)

    @cached_property
    def reader(self) -> formulas.Reader:
        return formulas.Reader(self.rules)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """Of the outcomes that are declared."""
        return {name: checked_kind(name, given) for name, given in (self.outcomes or {}).items()}

    @cached_property
    def random_terms(self) -> tuple[Term, ...]:
        return self.reader.one_sided(self.random, "random")

    @cached_property
    def markov_terms(self) -> tuple[Term, ...]:
        return self.reader.one_sided(self.markov, "markov")

    @cached_property
    def membership_terms(self) -> tuple[Term, ...]:
        """Those that `membership` names itself."""
        text = None if self.membership == EVERY_TERM else self.membership
        return self.reader.one_sided(text, "membership") or (formulas.INTERCEPT,)

    @cached_property
    def random_spread_terms(self) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        """Those that `random_spread` names itself, and those among them within between(...)."""
        if self.random_spread is None or self.random_spread == EVERY_TERM:
            return (formulas.INTERCEPT,), ()
        return self.reader.with_means(self.random_spread, "random_spread")

    @cached_property
    def dropout_terms(self) -> tuple[Term, ...]:
        """Those that `dropout` names itself."""
        text = self.dropout["terms"] if self.dropout else None
        return self.reader.one_sided(text, "Dropout's terms")

    @cached_property
    def among_terms(self) -> tuple[Term, ...]:
        """The condition under which the delta of `dropout` applies, as one term or none."""
        text = self.dropout["among"] if self.dropout else None
        return self.reader.one_sided(f"0 + I({text})", "among") if text else ()

    @property
    def every_term(self) -> tuple[Term, ...]:
        """Of all the formulas, with an intercept."""
        return formulas.union((formulas.INTERCEPT,), *(terms for _, terms in self.equations))

    @cached_property
    def spread_terms(self) -> tuple[Term, ...]:
        """Those that `spread` names itself."""
        return () if self.spread == EVERY_TERM else self.reader.one_sided(self.spread, "spread")

    def spread_of(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """The terms of the log scale, for an outcome whose formula has `terms`."""
        if self.spread == EVERY_TERM:
            return formulas.union((formulas.INTERCEPT,), terms)
        return self.spread_terms

    @cached_property
    def _written(self) -> list[tuple[tuple[Expression, ...], tuple[Term, ...]]]:
        return [self.reader.two_sided(text) for text in self.formula]

    @cached_property
    def equations(self) -> list[tuple[Expression, tuple[Term, ...]]]:
        """Each outcome with all its terms. Random and Markov terms count as part of a formula."""
        equations = []
        for text, (outcomes, terms) in zip(self.formula, self._written, strict=True):
            terms = formulas.union(terms, self.random_terms, self.markov_terms)
            if not terms:
                raise InputError(f"The formula {text!r} has no terms.")
            equations += [(outcome, terms) for outcome in outcomes]
        return equations

    @cached_property
    def added_terms(self) -> dict[str, list[Term]]:
        """By outcome, the random and Markov terms that its formula does not name."""
        varying = self.random_terms + self.markov_terms
        return {
            outcome.text: [term for term in varying if term.key not in _keys(terms)]
            for outcomes, terms in self._written
            for outcome in outcomes
        }

    @property
    def needs_waves(self) -> bool:
        """Whether a row without a time is of no use."""
        return bool(self.markov_terms or (self.mundlak and self.mundlak_form == "occasion"))

    @property
    def expressions(self) -> list[Expression]:
        """The outcomes, and the factors of every term."""
        terms = [term for _, right_side in self.equations for term in right_side]
        terms += self.spread_terms + self.membership_terms
        terms += self.random_spread_terms[0] + self.dropout_terms + self.among_terms
        factors = [factor for term in terms for factor in term.factors]
        return [*(outcome for outcome, _ in self.equations), *factors]

    @property
    def variables(self) -> list[str]:
        """The columns that formulas use."""
        return columns_of(self.expressions)

    @property
    def declared_factors(self) -> set[str]:
        """The columns that formulas use only in C(...), or in comparisons with text."""
        uses = Counter(name for expression in self.expressions for name in expression.columns)
        as_labels = Counter(name for each in self.expressions for name in each.as_labels)
        return set(uses) - set(uses - as_labels)

    @property
    def labels(self) -> list[str]:
        """The columns that identify units, clusters and strata."""
        return [name for name in (self.unit, self.cluster, self.strata) if name is not None]

    @property
    def columns(self) -> list[str]:
        """Every column that the model uses."""
        others = [name for name in (self.time, self.weights) if name is not None]
        return list(dict.fromkeys([*self.labels, *others, *self.variables, *self.kind_columns]))

    @property
    def kind_columns(self) -> list[str]:
        """Exposures, and limits by row."""
        return [name for kind in self.kinds.values() for name in kind.columns]

    @staticmethod
    def endogenous(terms: tuple[Term, ...], name: str) -> list[Term]:
        """The term of that name or, failing one, the transforms of that column alone."""
        exact = [term for term in terms if term.factors and term.label == name]
        key = formulas.key_of(name)
        spelled = [term for term in terms if term.key == key]
        alone = [term for term in terms if len(set(term.columns)) == 1]
        return exact or spelled or [term for term in alone if set(term.columns) in ({name}, key)]


def _keys(terms: tuple[Term, ...]) -> set[frozenset[str]]:
    return {term.key for term in terms}
