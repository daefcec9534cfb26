"""Running jobs that share one data set: serially, on threads, or on joblib's active back end."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from mqbayes.exceptions import InputError, whole
from mqbayes.maximisation.searching.progress import shows_progress

Result = TypeVar("Result")
Jobs = Sequence[Callable[[Any], Any]]


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which BLAS leaves the cores to us, and rounds alike for any `n_jobs`."""
    return _pools().limit(limits=1, user_api="blas")


def _call(job: Callable[[Any], Result], fetch: Callable[[], Any]) -> Result:
    return job(fetch())


def _in_turn(data: Any, jobs: Jobs) -> Iterator[Any]:
    return (job(data) for job in jobs)


def _on_threads(pool: ThreadPoolExecutor, data: Any, jobs: Jobs) -> Iterator[Any]:
    return pool.map(lambda job: job(data), jobs)


def _on_back_end(parallel: joblib.Parallel, fetch: Callable[[], Any], jobs: Jobs) -> Iterator[Any]:
    """`fetch` finds the data wherever a job runs."""
    return parallel(joblib.delayed(_call)(job, fetch) for job in jobs)


@dataclass(frozen=True)
class Workers:
    """Maps jobs, each a function of the shared data, to their results in order."""

    data: Any
    at_once: Callable[[Jobs], Iterator[Any]] | None = None
    progress: bool | None = False

    def map(self, jobs: Sequence[Callable[[Any], Result]], label: str = "") -> Iterator[Result]:
        """Yield each job's result as soon as it and those before it are done."""
        if self.at_once is None or len(jobs) < 2:
            results = _in_turn(self.data, jobs)
        else:
            results = self.at_once(jobs)
        if not shows_progress(self.progress):
            return results
        delay = 0 if self.progress else 2
        return iter(tqdm(results, label, len(jobs), leave=False, delay=delay))


def jobs_wanted(n_jobs: int | None) -> int:
    """The argument; failing that, what `joblib.parallel_config` says; failing that, every core."""
    if n_jobs is None:
        return joblib.parallel.get_active_backend()[1] or -1
    if whole("n_jobs", n_jobs, -1024, 4096) == 0:
        raise InputError("n_jobs cannot be 0. Use 1 for no parallelism, or -1 for every core.")
    return n_jobs


def _itself(data: Any) -> Any:
    return data


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """The C library keeps freed memory for each thread, and hands it on when the thread ends.

    joblib's pool has three more threads and does not wait for any, so that memory would pile up.
    """
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    except BaseException:  # an interrupt does not wait for the running jobs
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown(cancel_futures=True)


@contextmanager
def workers(
    data: Any, n_jobs: int | None, progress: bool | None, is_local: bool = False
) -> Iterator[Workers]:
    """Threads by default: the kernels release the GIL, and threads share the data uncopied.

    Jobs whose data or results are too large to send to another process must be `is_local`.
    """
    n_jobs = jobs_wanted(n_jobs)
    require = "sharedmem" if is_local else None
    backend = joblib.parallel.get_active_backend(prefer="threads", require=require)[0]
    with one_blas_thread():
        if n_jobs == 1 or isinstance(backend, joblib.parallel.SequentialBackend):
            yield Workers(data, progress=progress)
            return
        if isinstance(backend, joblib.parallel.ThreadingBackend):
            with _threads(backend.effective_n_jobs(n_jobs)) as pool:
                yield Workers(data, partial(_on_threads, pool, data), progress)
            return
        if not backend.supports_return_generator:
            raise InputError(
                f"joblib's {type(backend).__name__.removesuffix('Backend').lower()} back end "
                "cannot hand back results as they come. Use 'threading', 'loky' or 'dask'."
            )
        # A read-only memory map is another type to Numba, and would compile every kernel again.
        options = {"batch_size": 1, "return_as": "generator", "mmap_mode": "c"}
        parallel = joblib.Parallel(n_jobs, pre_dispatch="all", **options)
        if (client := getattr(backend, "client", None)) is None:
            yield Workers(data, partial(_on_back_end, parallel, partial(_itself, data)), progress)
            return
        from mqbayes.maximisation.searching.cluster import on_workers

        with on_workers(client, data) as fetch:
            yield Workers(data, partial(_on_back_end, parallel, fetch), progress)
