"""Spec files: an analysis written down in TOML."""

import inspect
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mqbayes import datasets
from mqbayes.bayes.request import SamplingOptions
from mqbayes.datasets.real import NAMES
from mqbayes.estimators.fitting import checked_tails
from mqbayes.exceptions import InputError, one_line, unknown, whole
from mqbayes.limits import MAX_REPEATS
from mqbayes.model import Model
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.panel.specification import Specification
from mqbayes.parameters.priors import Priors
from mqbayes.reading.sources import decode
from mqbayes.reading.table import read_table


def _arguments(function: Callable[..., Any], *excluded: str) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in excluded]


_MODEL = _arguments(Model, "data")
_SEARCH = _arguments(Model.search, "self", "checkpoint")
_READ = _arguments(read_table, "path", "columns", "time")
_SAMPLE = ("draws", "tune", "chains", "target_accept")
_FLAGS = ("complete_cases", "two_stage", "regress")
_OF_MIXTURE = [key for key in (*_MODEL, *_SEARCH) if key not in ("tail", "method")]
_KEYS = (
    "data",
    "title",
    "imputation",
    *_FLAGS,
    "bootstrap",
    "sensitivity",
    "focus",
    "labels",
    "mixture",
    *_MODEL,
    *_SEARCH,
    *_READ,
    *_SAMPLE,
)


def _imputations(data: pd.DataFrame, name: str) -> dict[Any, pd.DataFrame]:
    """Split a stacked table, and leave out the original, which mice and Stata number 0."""
    if name not in data:
        raise unknown("column", name, data.columns)
    if data[name].isna().any():
        raise InputError(f"The imputation {name!r} is missing in row {data[name].isna().idxmax()}.")
    tables = dict(list(data.groupby(name, observed=True)))
    if len({len(table) for table in tables.values()}) > 1:
        raise InputError(
            f"The imputations in {name!r} differ in their numbers of rows. Each must be a whole "
            "data set; in Stata, convert with 'mi convert flong'."
        )
    tables = {label: table for label, table in tables.items() if str(label) not in ("0", "0.0")}
    if len(tables) < 2:
        raise InputError(f"Pooling needs two imputations or more, and {name!r} has {len(tables)}.")
    return tables


@dataclass(frozen=True)
class Spec:
    """The keys of a spec, and the folder that its paths are relative to."""

    keys: dict[str, Any]
    folder: Path = Path()

    def __post_init__(self) -> None:
        for key in self.keys:
            if key not in _KEYS:
                raise unknown("spec key", key, _KEYS)
        for key in ("formula", "unit"):
            if key not in self.keys:
                raise InputError(f"The spec needs the key {key!r}.")
        kinds: dict[str, type] = dict.fromkeys(("data", "title", "imputation"), str)
        kinds |= dict.fromkeys(("waves", "sensitivity"), list)
        kinds |= dict.fromkeys(_FLAGS, bool)
        for key, kind in kinds.items():
            if not isinstance(self.keys.get(key, kind()), kind):
                raise InputError(f"The spec's {key} must be of type {kind.__name__}.")
        if self.keys.get("two_stage") and self.keys.get("method", "joint") != "joint":
            raise InputError("two_stage = true adds two stages to a joint fit. Leave method out.")
        whole("bootstrap", self.keys.get("bootstrap", 2), 2, MAX_REPEATS)
        for delta in self.keys.get("sensitivity", ()):
            Dropout(delta=delta)
        if self.keys.get("sensitivity") and ("time" not in self.keys or "imputation" in self.keys):
            raise InputError(
                "sensitivity needs the key time, and does not combine with imputation."
            )
        SamplingOptions(**self.sample_options())
        self._check_regress()

    def _check_regress(self) -> None:
        if not self.keys.get("regress"):
            for key in self.keys.keys() & {"focus", "labels", "mixture"}:
                raise InputError(f"The spec's {key} needs regress = true.")
            return
        for key in filter(self.keys.get, ("two_stage", "complete_cases")):
            raise InputError(f"regress = true does not combine with {key}. Leave one of them out.")
        if not isinstance(mixture := self.keys.get("mixture", False), bool | dict):
            raise InputError("The spec's mixture must be true, or a table such as { k = [2, 3] }.")
        for key in self.mixture.keys() - _OF_MIXTURE:
            raise unknown("key of mixture", key, _OF_MIXTURE)
        if mixture is not False and "imputation" in self.keys:
            raise InputError(
                "mixture does not combine with imputation. Run it in a spec of its own."
            )

    @property
    def mixture(self) -> dict[str, Any]:
        """The arguments in which the paper's mixture differs from its defaults."""
        given = self.keys.get("mixture")
        return given if isinstance(given, dict) else {}

    @classmethod
    def read(cls, path: Path) -> "Spec":
        """Read and check a TOML file."""
        try:
            keys = tomllib.loads(decode(path, None))
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or one_line(error)
            raise InputError(f"Cannot read the spec {path}: {reason}") from None
        return cls({"title": path.stem} | keys, path.parent)

    def _pick(self, names: Any) -> dict[str, Any]:
        return {name: self.keys[name] for name in names if name in self.keys}

    def model_arguments(self) -> dict[str, Any]:
        """Arguments of `Model`, other than the data."""
        arguments = self._pick(_MODEL)
        if arguments.get("random") in (False, ""):  # TOML has no None
            arguments["random"] = None
        return arguments

    def tables(self, file: Path | None = None) -> dict[Any, pd.DataFrame]:
        """Each imputation of the data, or under None the data themselves."""
        arguments = self.model_arguments()
        if self.keys.get("regress") and "random_spread" in arguments:
            arguments.setdefault("effects", "normal")
        data = self._data(Specification.of(**arguments), file)
        name = self.keys.get("imputation")
        return {None: data} if name is None else _imputations(data, name)

    def models(self, file: Path | None = None) -> dict[Any, Model]:
        """The model on each of those tables."""
        arguments = self.model_arguments()
        return {name: Model(data=table, **arguments) for name, table in self.tables(file).items()}

    def model(self, file: Path | None = None) -> Model:
        """The model on the spec's data, or on `file` in its place."""
        return next(iter(self.models(file).values()))

    @property
    def tails(self) -> list[str]:
        """Checked, and as a list."""
        return checked_tails(self.keys.get("tail", "occasion"), self.keys.get("method"))[0]

    def _data(self, model: Specification, file: Path | None) -> pd.DataFrame:
        source, options = self.keys.get("data"), self._pick(_READ)
        if file is None:
            if source is None:
                raise InputError("Name the data: put data = in the spec, or pass --data.")
            if source in NAMES:
                return datasets.load(source)
            file = self.folder / Path(source).expanduser()
            if not file.exists() and not file.suffix:
                raise unknown("data set", source, NAMES)
        if isinstance(types := options.get("types", {}), dict):
            options["types"] = dict.fromkeys(model.labels, "id") | types
        columns = [*model.columns, *self._pick(["imputation"]).values()]
        return read_table(file, columns=columns, time=model.time or "wave", **options)

    def search_options(self) -> dict[str, Any]:
        """Arguments of `Model.search`."""
        options = self._pick(_SEARCH)
        if isinstance(priors := options.get("priors"), dict):
            for key in priors.keys() - _arguments(Priors):
                raise unknown("key of priors", key, _arguments(Priors))
            options["priors"] = Priors(**priors)
        return options

    def sample_options(self) -> dict[str, Any]:
        """Arguments of `Fit.sample`."""
        return self._pick((*_SAMPLE, "seed"))
