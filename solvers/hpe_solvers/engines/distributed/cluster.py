"""What a solve must do to be a safe client of a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

from hpe_solvers.linalg.shared_setting import SharedSetting

# Resolving this name imports all that our tasks need. The function that does so is in the standard library.
PROBE = "hpe_solvers.engines.distributed.jobs:__name__"


def client_for(array: Any) -> Any:
    """The client of the cluster that would compute the array, or None if Dask's local scheduler would."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(collections=[array]), "__self__", None)
    return client if hasattr(client, "who_has") else None


def check_installed(client: Any) -> None:
    """Raise unless the scheduler and every worker can import the package.

    A worker that cannot unpickle a task leaves the cluster, and the client would wait for another without end.
    """
    replies = {f"the worker at {at}": reply for at, reply in client.run(resolve_name, PROBE, on_error="return").items()}
    try:
        client.run_on_scheduler(resolve_name, PROBE)
    except ImportError as error:
        replies = {"the scheduler": error, **replies}
    if failed := [(place, reply) for place, reply in replies.items() if isinstance(reply, ImportError)]:
        place, cause = failed[0]
        others = f", nor on {len(failed) - 1:,} more of its processes" if failed[1:] else ""
        raise ImportError(
            f"The Dask cluster cannot import hpe-model on {place}{others}: {cause}. "
            "Install the same version of hpe-model for the scheduler and for every worker, and restart them."
        )


@contextmanager
def seceded() -> Iterator[None]:
    """The context for a wait. Inside a Dask task it gives up the worker's thread, which the awaited tasks may need."""
    import distributed

    with ExitStack() as stack:
        # These errors mean that the thread runs no task, or that the task has seceded already.
        with suppress(ValueError, AttributeError, KeyError):
            distributed.secede()
            stack.callback(distributed.rejoin)
        yield


@contextmanager
def explaining_loss() -> Iterator[None]:
    """Dask cancels the tasks whose inputs it cannot compute again, and its error names only their keys."""
    try:
        yield
    except CancelledError as error:
        raise RuntimeError(
            "The Dask cluster no longer has data that the model needs: a worker that held it was lost, or its futures "
            "were cancelled. Dask cannot compute scattered data again. Build the array anew, with broadcast=True in "
            "scatter or from tasks that read files, and solve again."
        ) from error


@SharedSetting
def no_large_graph_warning() -> AbstractContextManager[object]:
    """Silence Dask's warning about a large graph: the per-row vectors are deliberately sent in it, once."""
    import dask

    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"})
