"""Keeps a few tasks in flight, so that memory does not grow with their number."""

import queue
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any

Job = Callable[[Any], Any]
Finished = Generator[tuple[int, Any], None, None]

_LEAD = 4  # windows by which the newest task may run ahead of the oldest unfinished one


def windowed(
    submit: Callable[[int], Any], indices: Sequence[int], width: int, check: Callable[[], None] = lambda: None
) -> Finished:
    """Give each index with its result as it finishes, with at most ``width`` tasks in flight.

    ``submit`` gives a future. ``check`` is called while nothing finishes, and may raise.
    """
    waiting = deque(enumerate(indices))
    flying: dict[int, Any] = {}  # the futures, by their places among the indices
    done: queue.SimpleQueue[int] = queue.SimpleQueue()

    def may_submit() -> bool:
        next_place = len(indices) - len(waiting)
        oldest_place = min(flying, default=next_place)
        return len(flying) < width and next_place < oldest_place + _LEAD * width

    while waiting or flying:
        while waiting and may_submit():
            place, index = waiting.popleft()
            flying[place] = submit(index)
            flying[place].add_done_callback(lambda future, place=place: done.put(place))
        try:
            place = done.get(timeout=0.5)
        except queue.Empty:
            check()
        else:
            yield indices[place], flying.pop(place).result()
