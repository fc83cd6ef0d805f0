"""A Dask cluster that someone else runs."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from sparse_ilc.api.tune.case import Case, Outcome, simulate_case
from sparse_ilc.controller.errors import InputError, RunError

PATIENCE = 20  # seconds, for the scheduler and then for a first worker
_INSTALL = "pip install 'sparse-ilc[dask]', or in a checkout, pip install '.[dask]'"


@contextmanager
def cluster(address: str) -> Iterator[Callable[[list[Case]], Iterator[Outcome | str]]]:
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError(f"--scheduler needs Dask; run {_INSTALL}") from None

    with _connected(address) as client:

        def outcomes_of(cases: list[Case]) -> Iterator[Outcome | str]:
            futures = [client.submit(_Call(case), pure=False) for case in cases]
            return (future.result() for future in futures)

        try:
            _require_our_release(client, address)
            yield outcomes_of
        except KilledWorker:
            raise RunError(f"workers of {address} keep dying; give each more memory") from None
        except (CancelledError, OSError):
            raise RunError(
                f"the scheduler at {address} has gone; start it, and try again"
            ) from None


class _Call:
    """Dask searches and rebuilds the arguments of a task, but leaves its function whole."""

    __name__ = "sparse-ilc-tune"

    def __init__(self, case: Case) -> None:
        self._case = case

    def __call__(self) -> Outcome | str:
        return simulate_case(self._case)


def _connected(address: str) -> Any:
    from distributed import Client

    try:
        if not address.rpartition(":")[2].isdecimal():
            raise ValueError("it has no port")
        return Client(address, timeout=PATIENCE, set_as_default=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"--scheduler is {address!r}: {error}; give an address such as tcp://127.0.0.1:8786"
        ) from None
    except OSError:
        raise RunError(
            f"no Dask scheduler answers at {address}; check the address, or start `dask scheduler`"
        ) from None


def _require_our_release(client: Any, address: str) -> None:
    """The scheduler too unpacks the cases."""
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError:
        raise RunError(f"{address} has no worker; start `dask worker {address}`") from None
    ours = version("sparse-ilc")
    try:
        theirs = {client.run_on_scheduler(version, "sparse-ilc")}
        theirs |= set(client.run(version, "sparse-ilc").values())
    except ImportError:
        theirs = set()
    if theirs != {ours}:
        raise RunError(f"{address} and all its workers need sparse-ilc {ours}; install it there")
