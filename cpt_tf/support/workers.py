"""Worker processes, on this machine or on a Dask cluster, behind one `Executor`."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError, first_line, require


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def start_workers(jobs: int | None, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor, and how many tasks to keep in its hands."""
    if scheduler is None:
        jobs = jobs or available_cores()
        # loky, unlike multiprocessing, does not run the user's script again in each worker.
        from loky import BrokenProcessPool, ProcessPoolExecutor

        pool = ProcessPoolExecutor(jobs, initializer=_prepare_worker, initargs=(os.getpid(),))
        try:
            yield pool, jobs
        except BrokenProcessPool as error:
            raise InputError("A worker process died. Run the same command to go on.") from error
        finally:
            pool.shutdown(kill_workers=True)
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({first_line(error)}). Check the address."
        ) from error
    with client:
        # Batch systems start workers only once tasks are waiting, so offer more than can run.
        yield client.get_executor(pure=False), jobs or max(64, 2 * sum(client.nthreads().values()))


def _prepare_worker(parent: int) -> None:
    runtime.set_defaults()  # unpickling a task may import TensorFlow
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # C++ banners would break the progress bar

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
