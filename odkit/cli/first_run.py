"""What a command does while it waits for the compiler: it says so, and sets a second core to work."""

import gc
import logging
import sys
from typing import TextIO

_CLEAR_LINE = "\r\x1b[K"


class Progress(logging.Handler):
    """One line that names what is being compiled, and is gone when nothing is."""

    def __init__(self, terminal: TextIO) -> None:
        super().__init__()
        self._terminal = terminal
        self._count = 0

    def emit(self, record: logging.LogRecord) -> None:
        text = ""
        if record.levelno == logging.INFO:
            self._count += 1
            text = f"compiling for this machine, once: part {self._count}, {record.getMessage().split('.')[-1]}"
        print(_CLEAR_LINE + text, end="", file=self._terminal, flush=True)


class CompileAhead(logging.Handler):
    """While this process compiles the dynamics, another puts the filter's kernels in the cache."""

    _started = False

    def emit(self, record: logging.LogRecord) -> None:
        gc.freeze()  # a collection would walk the imports and all that the compiler has made, for a second in all
        if self._started or not record.getMessage().startswith("compiling odkit.dynamics."):
            return
        from odkit.parallel.workers import in_background

        self._started = True
        in_background(_compile_filter)


def _compile_filter() -> None:
    from odkit.recovery.warm_up import compile_filter

    gc.disable()
    compile_filter()


def watch_compiler() -> None:
    """Listen to the compiler's log: to compile ahead, and on a terminal to show progress."""
    logger = logging.getLogger("odkit.compiled")
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(CompileAhead())
    if sys.stderr.isatty():
        logger.addHandler(Progress(sys.stderr))
