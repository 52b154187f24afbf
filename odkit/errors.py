"""The one error that bad input raises, and the one warning category."""

import contextlib
import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

# The texts of the current job's warnings, as the keys of a dictionary so that they keep their order.
_job_warnings: ContextVar[dict[str, None] | None] = ContextVar("job_warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message reads ``file: place: cause; fix``.

    Args:
        cause: what is wrong, and how to put it right.
        file: the file at fault, if any.
        place: the key, line or argument at fault.

    >>> import odkit
    >>> try:
    ...     odkit.load("geo").replace({"detector.area_cm2": -1})
    ... except odkit.InputError as error:
    ...     print(error.place)
    detector.area_cm2
    """

    def __init__(self, cause: str, file: str | os.PathLike[str] | None = None, place: str | None = None) -> None:
        self.cause = cause
        self.file = file
        self.place = place
        super().__init__(": ".join(str(part) for part in (file, place, cause) if part))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.cause, self.file, self.place)


class OdkitWarning(UserWarning):
    """The job can go on, but its result may not mean what the user expects.

    >>> import odkit, warnings
    >>> with warnings.catch_warnings(action="error", category=odkit.OdkitWarning):  # stop at the first one
    ...     result = odkit.lincov("benchmark-leo")
    """


@contextlib.contextmanager
def collecting() -> Iterator[None]:
    """Keep the warnings of one job for its summary, whatever the warning filters show. An inner job keeps its own."""
    token = _job_warnings.set({})
    try:
        yield
    finally:
        _job_warnings.reset(token)


def collected() -> list[str]:
    """List the texts of the current job's warnings so far, each once."""
    return list(_job_warnings.get() or ())


def warn(message: str) -> None:
    """Give an ``OdkitWarning`` that points at the user's own line, however deep in odkit it arose."""
    texts = _job_warnings.get()
    if texts is not None:
        texts[message] = None
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("odkit.", "contextlib")):
        level += 1
        frame = frame.f_back
    warnings.warn(message, OdkitWarning, stacklevel=level)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return ``"; did you mean X?"`` for the nearest choice, or nothing when none is near."""
    nearest = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.6)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def missing_extra(purpose: str, extra: str) -> InputError:
    """Make the error for a job that needs an optional dependency which is not installed."""
    return InputError(f'{purpose} needs the {extra} extra; in the odkit source folder run: pip install ".[{extra}]"')
