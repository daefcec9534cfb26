"""The kernels' cache on disk.

Numba keeps an index of numbered files, which two processes can overwrite for each other. Here a
file is named after all that its machine code depends on, and appears whole or not at all. There is
no index to get wrong, and so nothing to lock.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from mqbayes.atomic import replacing
from mqbayes.exceptions import InputError

# Those of Numba's environment variables that change the machine code.
_SWITCHES = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_CHECKSUM = hashlib.sha256().digest_size


def _field_names(numba_type: Any) -> list[Any]:
    """Those of the named tuples in a type. Its text shows only their fields' types."""
    members = getattr(numba_type, "fields", None)
    members = members.values() if isinstance(members, dict) else getattr(numba_type, "types", ())
    return [list(getattr(numba_type, "fields", ())), *map(_field_names, members)]


class KernelCache(FunctionCache):
    """One file for each kernel and signature. If it fails in any way, the kernel is compiled."""

    def __init__(self, function: Any, source: str) -> None:
        super().__init__(function)
        self._source = source
        self._stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        switches = [getattr(numba.config, name, None) for name in _SWITCHES]
        arguments = str(signature), list(map(_field_names, signature))
        key = (arguments, codegen.magic_tuple(), numba.__version__, sys.version, switches)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return Path(self.cache_path, f"{self._stem}-{self._source}-{digest}.kernel")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM], stored[_CHECKSUM:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        return self._impl.rebuild(context, pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        content = dumps(self._impl.reduce(compiled))
        with suppress(OSError, InputError):  # The disk may be full.
            for other in path.parent.glob(f"{self._stem}-*.kernel"):
                if f"-{self._source}-" not in other.name:
                    other.unlink()
            with replacing(path) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
