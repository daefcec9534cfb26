"""Writing a file so that a crash leaves either the old one or the new one."""

import glob
import os
import stat
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mqbayes.exceptions import InputError, one_line

_ABANDONED = 600  # No writer leaves its temporary file untouched for so many seconds.


def _remove_leftovers(path: Path) -> None:
    """Delete what killed saves left behind, and spare what another process is still writing."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED:
                partial.unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once it is written in full."""
    path = Path(os.path.realpath(Path(path).expanduser()))  # write through a link, and keep it
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_leftovers(path)
        before = path.stat() if path.exists() else None
        try:
            # The file may hold private data, so it is never more open than the one it replaces.
            temporary.touch(0o600 if before else 0o666)
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            if before:
                with suppress(OSError, AttributeError):  # only some may, and not on Windows
                    os.chown(temporary, before.st_uid, before.st_gid)
                temporary.chmod(stat.S_IMODE(before.st_mode))
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or one_line(error)}.") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
