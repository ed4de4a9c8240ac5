"""Run tasks in this process, on local cores, or on Dask. Each backend yields outcomes as they finish."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from typing import Any, NamedTuple, TypeAlias

from transposable_core.errors import InputError
from transposable_core.study.task import Job, Outcomes

_DIED = "The worker's process died: a crash in compiled code, or too little memory."
# joblib hands out this many tasks for each worker ahead of time.
_DISPATCHED_PER_WORKER = 2


class Task(NamedTuple):
    """A replicate of the study's job of that number."""

    job: int
    replicate: int


Finished: TypeAlias = Generator[tuple[Task, Outcomes], None, None]
# As a backend yields them, with None for a task whose worker died.
_Runs: TypeAlias = Generator[tuple[Task, Outcomes | None], None, None]


def run_tasks(jobs: Sequence[Job], tasks: Sequence[Task], n_workers: int | None, client: Any) -> Finished:
    """Run on `client` if there is one, and otherwise on that many cores; None is all of them."""
    import joblib

    n_workers = n_workers or joblib.cpu_count()
    if client is None and n_workers == 1:
        yield from ((task, jobs[task.job].run(task.replicate)) for task in tasks)
    elif tasks:
        from transposable_core.study.shipping import pack

        packed = {number: pack(jobs[number]) for number in {task.job for task in tasks}}
        runs = _on_cores(packed, tasks, n_workers) if client is None else _on_dask(packed, tasks, client)
        with closing(runs):
            for task, outcomes in runs:
                yield task, jobs[task.job].failure(_DIED) if outcomes is None else outcomes


def _run(packed: bytes, task: Task) -> tuple[Task, Outcomes]:
    from transposable_core.study.shipping import run_packed

    return task, run_packed(packed, task.replicate)


def _on_cores(packed: dict[int, bytes], tasks: Sequence[Task], n_workers: int) -> _Runs:
    from joblib import Parallel, delayed

    def pool(some: Sequence[Task]) -> Iterator[tuple[Task, Outcomes]]:
        parallel = Parallel(n_workers, backend="loky", batch_size=1, return_as="generator_unordered")
        return parallel(delayed(_run)(packed[task.job], task) for task in some)

    pending = dict.fromkeys(tasks)
    while pending:
        try:
            for task, outcomes in pool(list(pending)):
                del pending[task]
                yield task, outcomes
        except BrokenExecutor:
            # One dead worker breaks the whole pool. Running alone what was under way shows whose fault it was.
            for task in list(pending)[: _DISPATCHED_PER_WORKER * n_workers]:
                del pending[task]
                try:
                    yield from pool([task])
                except BrokenExecutor:
                    yield task, None


def _on_dask(packed: dict[int, bytes], tasks: Sequence[Task], client: Any) -> _Runs:
    try:
        import distributed
    except ImportError as error:
        raise InputError("A cluster needs Dask: pip install 'transposable[dask]'.") from error

    with ExitStack() as stack:
        if not isinstance(client, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at {client!r}: {error}") from error
        # Submitted and not scattered: the scheduler can then send a job again when its worker is lost.
        sent = {number: client.submit(bytes, job, pure=False) for number, job in packed.items()}
        futures = {client.submit(_run, sent[task.job], task, pure=False): task for task in tasks}
        stack.callback(client.cancel, [*futures, *sent.values()])
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield futures[future], None
