"""Progress bars. A job opens a display, and each long loop within it is a *stage*, with a bar of its own.

Nothing is drawn unless a terminal or a notebook is watching, nor in a worker, and nothing is left behind.
"""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

_PATIENCE_S = 1.0  # before a job, or a stage within another, gets a bar. With less, bars flicker on quick work
_REDRAW_S = 0.2  # between two drawings, each of which takes a millisecond or two

_Item = TypeVar("_Item")
_Arguments = ParamSpec("_Arguments")


@dataclass
class _Stage:
    label: str
    total: int | None  # None if it cannot be known beforehand
    done: int = 0
    began: float = field(default_factory=time.monotonic)
    task: Any = None  # its bar, once that is drawn


class _Display:
    """The bars of one job: one for its outermost stage, and one for each stage within that which lasts."""

    def __init__(self, title: str, wanted: bool) -> None:
        self.title = title
        self.wanted = wanted
        self.passes = 0  # the outermost stages so far that had no label
        self.stages: list[_Stage] = []
        self._process = os.getpid()
        self._due = time.monotonic() + _PATIENCE_S
        self._bars: Any = None

    @property
    def is_on(self) -> bool:
        """Whether it may draw. A forked worker inherits its parent's display, and must leave it alone."""
        return self.wanted and os.getpid() == self._process

    def advance(self, stage: _Stage, count: int) -> None:
        stage.done += count
        if time.monotonic() >= self._due:
            self.draw()

    def draw(self) -> None:
        now = time.monotonic()
        self._due = now + _REDRAW_S
        if self._bars is None and self.is_on:
            self._bars = _started_bars()
            self.wanted = self._bars is not None
        if not self.is_on:
            return
        for stage in self.stages:
            if stage.task is None and (stage is self.stages[0] or now - stage.began >= _PATIENCE_S):
                stage.task = self._bars.add_task(stage.label, total=stage.total, completed=stage.done)
            if stage.task is not None:
                self._bars.update(stage.task, completed=stage.done)
        self._bars.refresh()

    def end(self, stage: _Stage) -> None:
        """Take a stage away. Its bar stays on the screen until the next drawing."""
        self.stages = [other for other in self.stages if other is not stage]
        if stage.task is not None:
            self._bars.remove_task(stage.task)

    def close(self) -> None:
        self.wanted = False
        if self._bars is not None:
            self._bars.stop()


_display: ContextVar[_Display | None] = ContextVar("progress_display", default=None)


def _started_bars() -> Any:
    """Start rich's display on the standard error, or return None if nobody would see it."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_jupyter or (console.is_terminal and not console.is_dumb_terminal)):
        return None
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bars = Progress(*columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    bars.start()
    return bars


@contextlib.contextmanager
def showing(title: str, wanted: bool = True) -> Iterator[None]:
    """Open the display of a job. A job within another shares that one's display, or its silence."""
    if _display.get() is not None:
        yield
        return
    display = _Display(title, wanted)
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        display.close()


def shows_progress(job: Callable[_Arguments, _Item]) -> Callable[_Arguments, _Item]:
    """Give a public function a display under its own name, unless it is called with ``progress=False``."""

    @functools.wraps(job)
    def shown(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Item:
        with showing(job.__name__.replace("_", " "), bool(options.get("progress", True))):
            return job(*arguments, **options)

    return shown


@contextlib.contextmanager
def stage(label: str | None, total: int | None, *, at_once: bool = False) -> Iterator[Callable[[int], None]]:
    """Open a stage, and yield the function that advances it. One with no ``label`` is a pass through the flight.

    A stage that may not advance for a long time is drawn ``at_once``, unless it lies within another.
    """
    display = _display.get()
    if display is None or not display.is_on:
        yield lambda count: None
        return
    is_outermost = not display.stages
    if is_outermost and label is None:
        display.passes += 1
        label = f"pass {display.passes}"
    own = _Stage(f"{display.title}: {label}" if is_outermost else f"  {label or 'steps'}", total)
    display.stages.append(own)
    try:
        if at_once and is_outermost:
            display.draw()
        yield functools.partial(display.advance, own)
    finally:
        display.end(own)


def tracked(items: Iterable[_Item], label: str | None = None) -> Iterable[_Item]:
    """Give the items of a loop, as a stage. With no display, they are returned as they are."""
    display = _display.get()
    if display is None or not display.is_on:
        return items
    return _counted(items, label)


def _counted(items: Iterable[_Item], label: str | None) -> Iterator[_Item]:
    with stage(label, len(items) if isinstance(items, Sized) else None) as advance:
        for item in items:
            yield item
            advance(1)
