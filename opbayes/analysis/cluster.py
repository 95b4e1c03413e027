"""A Dask cluster as an executor, watched for the loss of its scheduler or of all its workers."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from opbayes.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")
ANSWER_SECONDS = 10.0
FIRST_WORKER_SECONDS = 60.0
RECOVERY_SECONDS = 300.0  # long enough for a lost machine to be replaced

_log = logging.getLogger("opbayes")


class Cluster(futures.Executor):
    """The executor of a Dask client. `patience` is how many seconds of trouble are waited out; None is any number."""

    def __init__(self, client: Client, patience: float | None) -> None:
        self._client, self._patience = client, patience
        self._executor = client.get_executor(pure=False)
        self._name = f"the Dask scheduler at {client.scheduler.address}"
        self._troubled_since: float | None = None
        self._dropped: str | None = None

    def submit(self, fn: Callable[..., Value], /, *args: object, **kwargs: object) -> futures.Future[Value]:
        return self._executor.submit(fn, *args, **kwargs)

    def why_dropped(self) -> str:
        """Why tasks were cancelled or refused. The others are then lost too, even if the client connects again."""
        lost = f"the connection to {self._name} was lost"
        self._dropped = f"{self._name} cancelled the tasks" if self._client.status == "running" else lost
        return self._dropped

    def watch(self) -> str | None:
        """Logs what the run is waiting for, and returns the cause once it should wait no longer."""
        if self._dropped or self._client.status != "running":
            return self._dropped or self.why_dropped()
        trouble, now = self._trouble(), time.monotonic()
        if trouble is None:
            if self._troubled_since is not None:
                _log.warning("Going on, since %s has workers again.", self._name)
            self._troubled_since = None
        elif self._troubled_since is None:
            self._troubled_since = now
            limit = "" if self._patience is None else f" up to {self._patience:g} s"
            _log.warning("Waiting%s, since %s %s.", limit, self._name, trouble)
        elif self._patience is not None and now - self._troubled_since > self._patience:
            return f"{self._name} {trouble}, after a wait of {self._patience:g} s"
        return None

    def _trouble(self) -> str | None:
        try:
            return None if self._client.nthreads(callback_timeout=ANSWER_SECONDS) else "has no worker left"
        except Exception:  # a closing client raises several kinds
            return "does not answer"


def watcher(executor: futures.Executor) -> Callable[[], str | None]:
    """`Cluster.watch` for a Dask executor, and a function that finds nothing for any other."""
    if isinstance(executor, Cluster):
        return executor.watch
    if type(executor).__module__.startswith("distributed."):
        from distributed import default_client

        # Dask's executor does not tell its client. The default one may be another, so it never ends the run.
        with suppress(ValueError):
            cluster = Cluster(default_client(), patience=None)

            def only_log() -> None:
                cluster.watch()

            return only_log
    return lambda: None


@contextmanager
def dask_cluster(address: str) -> Iterator[futures.Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask cluster needs the package's dask extra; install opbayes[dask]") from None
    try:
        client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None

    def while_connected(_: logging.LogRecord) -> bool:
        """Dask logs its attempts to reconnect with tracebacks, whose cause the run names anyway."""
        return client.status == "running"

    logging.getLogger("distributed.client").addFilter(while_connected)
    try:
        _await_a_worker(client, address)
        yield Cluster(client, RECOVERY_SECONDS)
    finally:
        with suppress(OSError):  # taking leave of a lost scheduler times out, which must not cost the results
            client.close(timeout=ANSWER_SECONDS)
        logging.getLogger("distributed.client").removeFilter(while_connected)


def _await_a_worker(client: Client, address: str) -> None:
    try:
        if not client.nthreads(callback_timeout=ANSWER_SECONDS):
            _log.warning("Waiting up to %g s for a worker at %s.", FIRST_WORKER_SECONDS, address)
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"the Dask scheduler at {address} has no worker; start one with `dask worker`") from None
    except OSError as error:
        raise InputError(f"the connection to the Dask scheduler at {address} was lost ({error})") from None
