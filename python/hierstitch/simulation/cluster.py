"""Workers on a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor

_CONNECT_SECONDS = 5


@contextlib.contextmanager
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """Connect to a scheduler. Yield an executor, and how many threads the cluster has now."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ValueError("a cluster needs Dask: pip install 'gr-hierstitch[dask]'") from None
    if not address.strip():
        raise ValueError("the cluster's address is empty")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, OverflowError, RuntimeError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client.get_executor(pure=False), sum(client.nthreads().values())
    except CancelledError:
        raise ConnectionError(f"the cluster at {address} went away or cancelled the work") from None
    except KilledWorker:
        raise ChildProcessError("the cluster's workers keep dying; do they lack memory?") from None
    finally:
        client.close()
