"""Finished steps of a search, kept on disk so that it can resume."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mqbayes.atomic import write_text
from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.searching.race import Run
from mqbayes.maximisation.searching.solve import Ending, Solution

Entry = list[Run] | Solution | None
_NAME = re.compile(r"\.?[0-9a-f]{20}-.*\.json(\.\w+\.partial)?")


class Checkpoints:
    """Entries are filed under a digest of the data, the settings and the code.

    A changed search therefore finds nothing, and starts afresh.
    """

    def __init__(self, folder: Path | None, data: TiledPanel, settings: object) -> None:
        self.folder, digest = folder, hashlib.sha256(repr(settings).encode())
        if folder is not None:
            for array in data.tiles:
                digest.update(np.ascontiguousarray(array).data)
            for source in sorted(Path(__file__).parents[2].rglob("*.py")):
                digest.update(source.read_bytes())
        self.prefix = digest.hexdigest()[:20]

    def read(self, key: str) -> Entry:
        """A finished step, or None."""
        if self.folder is None:
            return None
        try:
            stored = json.loads((self.folder / f"{self.prefix}-{key}.json").read_text())
            if isinstance(stored, list):
                return [Run(**_with_array(run)) for run in stored]
            stored["endings"] = [Ending(*ending) for ending in stored["endings"]]
            stored["rivals"] = tuple(map(np.array, stored["rivals"]))
            if rule := stored["quadrature"]:
                stored["quadrature"] = Quadrature(rule["per_axis"], np.array(rule["sites"]))
            return Solution(**_with_array(stored))
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def write(self, key: str, entry: Entry) -> None:
        """Keep a finished step."""
        if self.folder is not None and entry is not None:
            plain = [asdict(run) for run in entry] if isinstance(entry, list) else asdict(entry)
            text = json.dumps(plain, default=np.ndarray.tolist)
            write_text(self.folder / f"{self.prefix}-{key}.json", text)


def _with_array(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"theta": np.array(fields["theta"])}


def discard(folder: Path) -> None:
    """Remove a folder's entries, and the folder if nothing else is in it."""
    if folder.is_dir():
        for path in folder.iterdir():
            if _NAME.fullmatch(path.name):
                path.unlink()
        if not any(folder.iterdir()):
            folder.rmdir()
