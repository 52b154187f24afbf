"""The ``odkit`` command. Modules here import the engine inside their functions, so that help is instant."""

import atexit
import gc
import importlib
import sys
import warnings
from typing import Annotated, Any

import typer

from odkit._version import __version__
from odkit.cli.first_run import watch_compiler
from odkit.cli.interrupts import handle_interrupts
from odkit.cli.options import printable
from odkit.errors import InputError

BAD_INPUT = 2
_COMMAND_MODULES = ("scenarios", "studies", "coldstart", "trades", "compare", "photons", "catalogue")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"odkit {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Orbit determination from X-ray pulsars.

    Exit status: 0 done, 2 bad input, 3 the filter diverged or no fix was found, 130 interrupted.

    Bad input gives one message that names the file, the place and the fix, and leaves earlier results whole. With
    status 3 the outputs are still written. A missed requirement does not change the status.
    """


def build_app() -> typer.Typer:
    """Gather the ``COMMANDS`` of each module into one program."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in _COMMAND_MODULES:
        for command in importlib.import_module(f"odkit.cli.{name}").COMMANDS:
            app.command()(command)
    return app


def _print_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


def _start_quickly() -> None:
    """Settings for a process that is ours alone, most of whose time can go in importing libraries."""
    gc.set_threshold(1_000_000)  # imports make about half as many objects, and no garbage
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000))
    atexit.register(gc.freeze)  # spares a last walk over every imported object
    # xarray would import PINT, taking it for the units library of the same name.
    sys.modules.setdefault("pint", None)  # type: ignore[arg-type]
    # It would also import Dask, to ask whether each array is one of Dask's.
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and turn bad input into one line and an exit status.

    Without ``arguments`` the process is odkit's own, and it reads the command line.
    """
    if arguments is None:
        _start_quickly()
        handle_interrupts()
        watch_compiler()
    with warnings.catch_warnings():
        warnings.showwarning = _print_warning
        try:
            build_app()(arguments, prog_name="odkit")
        except InputError as error:
            print(f"error: {printable(error)}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except MemoryError:
            print(
                "error: the job ran out of memory; shorten it, run fewer trials, or leave out the histories",
                file=sys.stderr,
            )
            sys.exit(BAD_INPUT)
