"""What Dask needs beyond joblib's own backend."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from mlmcore.interfaces.errors import InputError, WorkerError
from mlmcore.sampling.parallel.backends import Backend
from mlmcore.sampling.parallel.worker import PayloadAddress, deliver, withdraw

CONNECT_SECONDS = 5
WAIT_FOR_WORKERS_SECONDS = 30


@contextlib.contextmanager
def connected(address: str) -> Iterator[None]:
    """Make the Dask scheduler at `address` joblib's backend."""
    import joblib

    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask. Install mlmcore with its `dask` extra: pip install '.[dask]'"
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except ValueError as error:
        raise InputError(
            f"{address!r} is no scheduler address ({error}). Write it as tcp://HOST:PORT."
        ) from error
    except (OSError, RuntimeError) as error:
        raise WorkerError(
            f"Cannot reach a Dask scheduler at {address} within {CONNECT_SECONDS} s. Check the "
            "address and that `dask scheduler` runs there."
        ) from error
    with client, joblib.parallel_config("dask", wait_for_workers_timeout=WAIT_FOR_WORKERS_SECONDS):
        yield


class Dask(Backend):
    """A worker plugin brings the payload to each worker once, also to those that join later."""

    def __init__(self, backend: Any, count: int) -> None:
        super().__init__(backend, count)
        _require_mlmcore(backend.client)

    @contextlib.contextmanager
    def sent(self, payload: bytes, *, fresh: bool) -> Iterator[PayloadAddress]:
        import distributed

        class Delivery(distributed.WorkerPlugin):  # type: ignore[misc]
            def setup(self, worker: object) -> None:
                deliver(token, payload)

            def teardown(self, worker: object) -> None:
                withdraw(token)

        client, token = self._backend.client, f"mlmcore-{uuid.uuid4().hex}"
        client.register_plugin(Delivery(), name=token)
        try:
            yield PayloadAddress(token)
        finally:
            with contextlib.suppress(Exception):  # The cluster may be gone.
                client.sync(
                    client.scheduler.unregister_worker_plugin,
                    name=token,
                    callback_timeout=CONNECT_SECONDS,
                )

    def _options(self) -> dict[str, Any]:
        # Workers may join later, so far more is in flight than those present can take.
        return {"backend": _watchful(self._backend), "n_jobs": -1, "pre_dispatch": 2048}


def _require_mlmcore(client: Any) -> None:
    """Fail in plain words if a worker could not even unpickle a task."""

    # A nested function travels by value, so it runs where mlmcore is missing.
    def has_mlmcore() -> bool:
        import importlib.util

        return importlib.util.find_spec("mlmcore") is not None

    answers = client.run(has_mlmcore, on_error="ignore")
    if lacking := sorted(address for address, found in answers.items() if not found):
        raise WorkerError(
            f"mlmcore is not installed on {len(lacking)} Dask worker(s), such as {lacking[0]}. "
            "Install it and the model's plugin wherever the workers run."
        )


def _watchful(backend: Any) -> Any:
    """A copy of joblib's Dask backend that reports lost tasks.

    The original never calls back for a task that Dask gave up on, or that no worker is left for,
    so `Parallel` would wait forever.
    """

    class Watchful(type(backend)):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int) -> int:
            try:  # For 1, joblib would run the tasks here.
                return max(int(super().effective_n_jobs(n_jobs)), 2)
            except TimeoutError as error:
                raise WorkerError(
                    "The Dask cluster has no worker left. Check it, then run the command again."
                ) from error

        def submit(self, func: Any, callback: Callable[[Any], None]) -> Any:
            def report(future: Future[Any]) -> None:
                self.waiting.pop(future, None)
                if error := future.exception():
                    callback(error)

            future = super().submit(func, callback)
            self.waiting[future] = callback
            future.add_done_callback(report)
            return future

        def start_call(self) -> None:
            super().start_call()
            self.waiting: dict[Future[Any], Callable[[Any], None]] = {}
            self.ended = threading.Event()
            threading.Thread(target=self.watch, daemon=True).start()

        def stop_call(self) -> None:
            self.ended.set()
            super().stop_call()

        def watch(self) -> None:
            patience, last_seen = self.wait_for_workers_timeout, time.monotonic()
            while patience and not self.ended.wait(1.0):
                with contextlib.suppress(Exception):  # A lost scheduler has no workers.
                    last_seen = time.monotonic() if self.client.nthreads() else last_seen
                if time.monotonic() - last_seen > patience:
                    cause = f"the cluster has had no worker for {patience} s"
                    for callback in [*self.waiting.values()][:1]:
                        callback(TimeoutError(f"{cause} (joblib's wait_for_workers_timeout)"))

        def retrieve_result_callback(self, out: Any) -> Any:
            if type(out).__name__ == "KilledWorker":
                raise BrokenExecutor(str(out))
            if isinstance(out, BaseException):
                lost = isinstance(out, CancelledError) or "Cancelled" in type(out).__name__
                cause = "the connection to the scheduler broke" if lost else str(out) or repr(out)
                raise WorkerError(
                    f"Dask lost a task: {cause}. Check the cluster, then run the command again."
                )
            return super().retrieve_result_callback(out)

    return Watchful(
        client=backend.client,
        wait_for_workers_timeout=backend.wait_for_workers_timeout,
        **backend.submit_kwargs,
    )
