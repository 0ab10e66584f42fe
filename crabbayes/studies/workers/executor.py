"""Many fits: in this process, on local cores or on a Dask cluster, each saved as it ends."""

import io
import sys
import warnings
import zipfile
from collections.abc import Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from multiprocessing import parent_process
from pathlib import Path
from typing import Any

import numpy as np

from crabbayes.errors import InputError, InputWarning, check_count
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import WriteError, write_whole
from crabbayes.progress import progress as show_progress
from crabbayes.studies.workers.jobs import Fit, Job, attempt, shortcomings
from crabbayes.studies.workers.own_process import settle_in
from crabbayes.studies.workers.packed import Packed

Ending = Generator[tuple[str, Fit | str], None, None]
# With no more posteriors to sample than this, one after another, each shows its own progress.
FEW = 12


@dataclass(frozen=True)
class Fits:
    """In the order of the jobs. The result of one that failed is None."""

    labels: list[str]
    results: list[Fit | None]
    errors: list[str | None]

    @property
    def converged(self) -> bool:
        return all(result is not None and result["converged"] for result in self.results)

    def failures(self) -> list[str]:
        each = zip(self.labels, self.errors, strict=True)
        return [f"FAILED: {label}: {error}" for label, error in each if error]

    def notes(self) -> list[str]:
        each = zip(self.labels, self.results, strict=True)
        return self.failures() + [
            f"NOT CONVERGED: {label}: {shortcomings(result)}."
            for label, result in each
            if result is not None and not result["converged"]
        ]

    def required(self, number: int = 0) -> Fit:
        """A fit without which there is no study."""
        if (result := self.results[number]) is None:
            raise InputError(f"{self.labels[number]} failed: {self.errors[number]}")
        return result


@dataclass(frozen=True)
class Executor:
    """`workers` local processes, or a `cluster`: a Dask client or its scheduler's address."""

    workers: int | None = None
    cluster: Any = None
    checkpoint: str | Path | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("workers", self.workers, 1, 1024)
            if self.cluster is not None:
                raise InputError("give either local workers or a cluster, not both")
        if not (isinstance(self.cluster, str | None) or hasattr(self.cluster, "submit")):
            raise InputError("the cluster must be a Dask client or the address of its scheduler")

    def run(self, title: str, jobs: Sequence[Job]) -> Fits:
        files = {job.key: self._file(job) for job in jobs}
        saved = {key: _read(path) for key, path in files.items()}
        done: dict[str, Fit | str] = {k: v for k, v in saved.items() if v is not None}
        todo = list({job.key: job for job in jobs if job.key not in done}.values())
        if done and self.progress:
            print(f"{title}: {len(done)} of {len(saved)} found saved", file=sys.stderr)
        if todo:
            try:
                done |= self._finish(title, todo, files)
            except KeyboardInterrupt:
                if self.checkpoint is None:
                    raise
                raise KeyboardInterrupt(
                    ": repeat the study to resume from its saved fits"
                ) from None
        outcomes = [done[job.key] for job in jobs]
        return Fits(
            [job.label for job in jobs],
            [None if isinstance(outcome, str) else outcome for outcome in outcomes],
            [outcome if isinstance(outcome, str) else None for outcome in outcomes],
        )

    def _finish(
        self, title: str, jobs: list[Job], files: dict[str, Path | None]
    ) -> dict[str, Fit | str]:
        (ending, shows_own), done = self._start(title, jobs), {}
        show = self.progress and not shows_own
        with show_progress(title, len(jobs), show) as advance, closing(ending):
            for key, outcome in ending:
                done[key] = outcome
                if (path := files[key]) and not isinstance(outcome, str):
                    _write(path, outcome)
                advance()
        return done

    def _start(self, title: str, jobs: list[Job]) -> tuple[Ending, bool]:
        if self.cluster is not None:
            return _on_cluster(_portable(jobs), self.cluster), False
        workers = self.workers or _workers_for(jobs)
        if min(workers, len(jobs)) > 1:
            return _in_processes(_portable(jobs), workers), False
        shows_own = self.progress and jobs[0].sampling is not None and len(jobs) <= FEW
        return _here(title, jobs, shows_own), shows_own

    def _file(self, job: Job) -> Path | None:
        if self.checkpoint is None or (name := job.saved_as()) is None:
            return None
        return user_path(self.checkpoint) / f"{name}.npz"


def _workers_for(jobs: list[Job]) -> int:
    from joblib import cpu_count

    if (sampling := jobs[0].sampling) is None:
        return cpu_count()
    # A posterior's chains take a core each, but two fifths of its time is compiling, in one thread.
    is_long = sampling.draws is None and len(jobs) > 2
    return max(cpu_count() // sampling.chains, min(cpu_count(), 2) if is_long else 1)


def _read(path: Path | None) -> Fit | None:
    if path is None:
        return None
    try:
        with np.load(path, allow_pickle=False) as saved:
            return dict(saved)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _write(path: Path, result: Fit) -> None:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **result)
    try:
        write_whole(path, packed.getvalue())
    except WriteError as error:
        # The same words for every fit, so that they are shown once.
        cause = str(error).removeprefix(f"{path}: ")
        warnings.warn(f"{path.parent}: fits {cause}", InputWarning, stacklevel=2)


def _portable(jobs: list[Job]) -> list[Job]:
    return [replace(job, model=Packed(job.model)) if job.model else job for job in jobs]


def _keyed(job: Job) -> tuple[str, Fit | str]:
    # Joblib stays in the caller's process if it cannot start others.
    if parent_process() is not None:
        settle_in()
    return job.key, attempt(job)


def _here(title: str, jobs: list[Job], progress: bool) -> Ending:
    for number, job in enumerate(jobs, 1):
        if progress:
            print(f"{title}, {number} of {len(jobs)}: {job.label}", file=sys.stderr)
        yield job.key, attempt(job, progress)


def _in_processes(jobs: list[Job], workers: int) -> Ending:
    """Joblib's workers are started afresh, need no main guard, and keep their compiled code."""
    from joblib import Parallel, delayed

    def ending(some: list[Job]) -> Ending:
        pool = Parallel(workers, "loky", return_as="generator_unordered", batch_size=1)
        return pool(delayed(_keyed)(job) for job in some)

    left = {job.key: job for job in jobs}
    try:
        for key, outcome in ending(jobs):
            del left[key]
            yield key, outcome
    except BrokenProcessPool:
        # A process that dies takes the pool with it. One at a time, only its own fit is lost.
        for key, job in left.items():
            try:
                yield from ending([job])
            except BrokenProcessPool:
                yield key, "its process died, perhaps for want of memory"


def _on_cluster(jobs: list[Job], cluster: Any) -> Ending:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'crabbayes[cluster]'") from None
    with ExitStack() as stack:
        client = cluster
        if isinstance(cluster, str):
            try:
                client = stack.enter_context(Client(cluster, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"{cluster}: no Dask scheduler answers ({error})") from None
        keys = {client.submit(attempt, job, pure=False): job.key for job in jobs}
        stack.callback(client.cancel, list(keys))
        for future in as_completed(keys, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = f"{type(error).__name__}: {error}"
            yield keys[future], outcome
