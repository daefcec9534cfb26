"""The call that some arguments describe, as a model or as Python source in `mq` and `data`."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from mqbayes.exceptions import FitWarning
from mqbayes.findings.source import keywords, source
from mqbayes.model import Model
from mqbayes.panel.columns.frames import Frame

OF_MODEL = inspect.signature(Model).parameters
OF_SEARCH = inspect.signature(Model.search).parameters
HOW_TO_RUN = ("n_jobs", "progress", "checkpoint")  # these change no number


def call(arguments: Mapping[str, Any]) -> str:
    """`Model(...).search(...)`, without the arguments that are at their defaults."""

    def changed(parameters: Mapping[str, inspect.Parameter]) -> dict[str, Any]:
        names = [name for name in parameters if name in arguments and name not in HOW_TO_RUN]
        return {n: arguments[n] for n in names if arguments[n] != parameters[n].default}

    of_model = changed(OF_MODEL)
    model = f"{source(of_model.pop('formula'))}, data, {keywords(of_model)}"
    return f"mq.Model({model}).search({keywords(changed(OF_SEARCH))})"


def quiet_model(data: Frame, arguments: Mapping[str, Any]) -> Model:
    """From those of the arguments that `Model` takes. Only the final result issues warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return Model(data=data, **{n: v for n, v in arguments.items() if n in OF_MODEL})
