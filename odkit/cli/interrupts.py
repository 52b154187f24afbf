"""Ctrl-C: one line, and an end within seconds, however often it is pressed."""

import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from odkit.cli.options import printable

INTERRUPTED = 130
_PATIENCE_S = 1.5  # for workers and files to be closed in order
_message = ["Interrupted. Earlier results are left as they were."]


def say_how_to_resume(out: Path, restart: bool) -> None:
    """From now on, an interrupt says where the finished work is kept."""
    how = "repeat the command without --restart" if restart else "repeat the command"
    _message.append(f"Interrupted. Finished work is kept in {printable(out / 'chunks')}; to resume, {how}.")


def handle_interrupts() -> None:
    """Make Ctrl-C print one line and end the process, by force if it has not ended soon after."""
    parent = os.getpid()

    def stop(number: int, frame: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if os.getpid() != parent:  # a worker that has only just been forked
            return
        fresh_line = "\n" if os.isatty(2) else ""  # past any progress bar
        os.write(2, f"{fresh_line}{_message[-1]}\n".encode())
        # Every file is written atomically, so an exit that cannot wait for a library to unwind loses nothing.
        timer = threading.Timer(_PATIENCE_S, os._exit, [INTERRUPTED])
        timer.daemon = True
        timer.start()
        sys.unraisablehook = lambda lost: os._exit(INTERRUPTED)  # raised in a finaliser or a fork's hook, it is dropped
        raise SystemExit(INTERRUPTED)

    signal.signal(signal.SIGINT, stop)
