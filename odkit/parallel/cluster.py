"""Runs tasks on a Dask cluster, whose workers have odkit but none of the user's files."""

import contextlib
import io
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from odkit._version import __version__
from odkit.errors import InputError, missing_extra
from odkit.parallel.window import Finished, Job, windowed

_CONNECT_TIMEOUT_S = 15
_KEPT_JOBS = 4  # that a worker holds unpacked, so that several users of one cluster do not unpack at every task
_TASKS_A_THREAD = 3  # in flight, so that no thread waits for the network
_FEWEST_TASKS = 16  # in flight, since workers may join later


class _Parcel(NamedTuple):
    """A pickled job, and the name and the contents of each file that it opens."""

    job: bytes
    files: list[tuple[str, bytes]]


class _Unpacked(NamedTuple):
    job: Job
    folder: Any  # the temporary one that holds its files, and is removed with this


_unpacked: dict[str, _Unpacked] = {}


class _Packer(cloudpickle.Pickler):
    """Pickles each of some paths as its place in their list."""

    def __init__(self, file: io.BytesIO, paths: list[Path]) -> None:
        super().__init__(file)
        self._paths = paths

    def persistent_id(self, value: Any) -> int | None:
        return self._paths.index(value) if isinstance(value, Path) and value in self._paths else None


class _Unpacker(pickle.Unpickler):
    """Puts a worker's own paths in the places that ``_Packer`` left."""

    def __init__(self, file: io.BytesIO, paths: list[Path]) -> None:
        super().__init__(file)
        self._paths = paths

    def persistent_load(self, index: Any) -> Path:
        return self._paths[index]


def _pack(job: Job, files: Sequence[os.PathLike[str]]) -> tuple:
    """The fields of a ``_Parcel``. They travel as a plain tuple, which a worker can read even if it lacks odkit."""
    paths = [Path(file) for file in files]
    packed = io.BytesIO()
    _Packer(packed, paths).dump(job)
    return tuple(_Parcel(packed.getvalue(), [(path.name, path.read_bytes()) for path in paths]))


def unpack(name: str, fields: tuple) -> Job:
    """On a worker: the job, with its files written to a temporary folder that lasts as long as it does."""
    found = _unpacked.get(name)
    if found is None:
        parcel = _Parcel(*fields)
        folder = tempfile.TemporaryDirectory(prefix="odkit-", ignore_cleanup_errors=True)
        paths = []
        for index, (file, contents) in enumerate(parcel.files):
            paths.append(Path(folder.name, f"{index}-{file}"))
            paths[-1].write_bytes(contents)
        job = _Unpacker(io.BytesIO(parcel.job), paths).load()
        found = _unpacked.setdefault(name, _Unpacked(job, folder))  # another thread may have been quicker
        for old in list(_unpacked)[:-_KEPT_JOBS]:
            _unpacked.pop(old, None)
    return found.job


def _remote_functions(version: str, name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Make the two functions that run on a worker: one holds the parcel, and one does a task.

    Being local, they travel as code, and look at the worker's odkit before they trust it with anything.
    """

    def hold(parcel: Any) -> Any:
        return parcel

    def call(parcel: Any, task: bytes) -> tuple[str, Any]:
        import importlib
        import pickle

        try:
            found = importlib.import_module("odkit").__version__
        except ImportError:
            return "none", None
        if found != version:
            return found, None
        return found, importlib.import_module("odkit.parallel.cluster").unpack(name, parcel)(pickle.loads(task))

    return hold, call


@contextlib.contextmanager
def _connected(client: Any) -> Iterator[Any]:
    """Give the user's own client, or one that is connected to a scheduler's address for the time being."""
    if not isinstance(client, str):
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("a Dask scheduler", "dask") from None
    logging.disable(logging.CRITICAL)  # Dask logs tracebacks of what is reported here in one line
    try:
        try:
            own = Client(client, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach it ({error}); start one with `dask scheduler`", place=f"scheduler {client}"
            ) from None
        try:
            yield own
        finally:
            with contextlib.suppress(OSError):
                own.close(timeout=1)
    finally:
        logging.disable(logging.NOTSET)


def on_cluster(
    job: Job, indices: Sequence[int], task: Callable[[int], Any], client: Any, files: Sequence[os.PathLike[str]]
) -> Finished:
    """Run the tasks on a cluster, and give each index with its result as it finishes."""
    place = f"scheduler {client}" if isinstance(client, str) else "scheduler"
    hold, call = _remote_functions(__version__, uuid.uuid4().hex)
    lost = InputError("the connection was lost; start it again, and repeat this command to resume", place=place)
    parcel = _pack(job, files)
    with _connected(client) as client:
        from distributed import KilledWorker

        def check() -> None:
            if client.status != "running":
                raise lost

        try:
            threads = sum(client.nthreads().values())
            if not threads:
                print("waiting for a Dask worker to join the scheduler", file=sys.stderr)
            # A task rather than scattered data, so that the scheduler can make it again when a worker dies.
            shared = client.submit(hold, parcel, pure=False)

            def submit(index: int) -> Any:
                return client.submit(call, shared, cloudpickle.dumps(task(index)), pure=False)

            width = max(_TASKS_A_THREAD * threads, _FEWEST_TASKS)
            for index, (version, result) in windowed(submit, indices, width, check):
                if version != __version__:
                    cause = f"a worker has odkit {version}, and this is {__version__}"
                    raise InputError(f"{cause}; install the same version on every machine", place=place)
                yield index, result
        except KilledWorker:
            raise InputError("its workers keep dying; give each more memory, or fewer threads", place=place) from None
        except InputError:
            raise
        except (CancelledError, OSError):
            raise lost from None
        except Exception:
            check()
            raise
