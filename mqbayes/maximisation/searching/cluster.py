"""Keeping the data on a Dask cluster's workers. Imported only when a cluster is in use."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import WorkerPlugin, get_worker


class _Holder(WorkerPlugin):
    """A plugin reaches each worker once, a restarted one too, and stays until it is removed.

    Data held as a future does not: Dask drops idle copies, and then sends them again.
    """

    def __init__(self, data: Any) -> None:
        self.data = data


def _held(name: str) -> Any:
    return get_worker().plugins[name].data  # type: ignore[attr-defined]


class _Handle:
    """Gives the data itself in this process, and the worker's own copy once it has travelled.

    Both are needed: with one worker left, joblib runs jobs in the calling process.
    """

    def __init__(self, name: str, data: Any) -> None:
        self.name, self.data = name, data

    def __call__(self) -> Any:
        return self.data

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_held, self.name)


@contextmanager
def on_workers(client: Any, data: Any) -> Iterator[Callable[[], Any]]:
    """Send the data to every worker, and yield a small function that finds it there."""
    name = f"mqbayes-{uuid.uuid4().hex}"
    client.register_plugin(_Holder(data), name=name)
    try:
        yield _Handle(name, data)
    finally:
        client.unregister_worker_plugin(name)
