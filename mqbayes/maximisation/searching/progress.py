"""Telling someone who is watching why they wait."""

import sys
from typing import Any

from numba.core import event


def shows_progress(progress: bool | None) -> bool:
    """By default, progress is shown where someone is watching."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return watched if progress is None else bool(progress)


class _CompileNotice(event.Listener):
    """Numba calls it for each function that it does not find in its cache."""

    is_said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mqbayes.") and not self.is_said and shows_progress(None):
            self.is_said = True
            text = "Compiling for this kind of model. It takes a while, and is kept for next time."
            print(text, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
