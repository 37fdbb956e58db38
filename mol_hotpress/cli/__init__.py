"""The ``mol-hotpress`` command. Commands import what they need only when they run."""

import atexit
import gc
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from mol_hotpress.errors import HotpressError, InputError
from mol_hotpress.ui.terminal import complain, show_warning
from mol_hotpress.version import __version__

from . import runs, studies
from .options import Command

FAILED = 1
BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(runs.run, runs.explore, runs.resume, runs.example, runs.schema, runs.report, runs.export),
    *studies.COMMANDS,
)
for command in _COMMANDS:
    app.command(cls=Command)(command)


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Simulate the hot pressing of fiberboard. To begin: mol-hotpress run closing_cycle.

    Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.
    """
    if version:
        print(f"mol-hotpress {__version__}")
        raise typer.Exit


def _collect_garbage_rarely() -> None:
    """Spare a short command the searches through its libraries' objects, which all stay alive."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if arguments is None:
        _collect_garbage_rarely()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console without ° should not end in a traceback.
            stream.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning()
            app(arguments, prog_name="mol-hotpress")
    except HotpressError as error:
        complain(" ".join([f"Error: {error}", *getattr(error, "__notes__", ())]))
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except ImportError as error:
        complain(
            f"Error: a library does not import ({error}). Install mol-hotpress again, with pip."
        )
        sys.exit(FAILED)
    except MemoryError:
        complain("Error: out of memory. Use a coarser mesh or fewer output times.")
        sys.exit(FAILED)
    except OSError as error:
        complain(
            f"Error: {error}. Check the disk's space and permissions. A run can then be resumed."
        )
        sys.exit(FAILED)
    finally:
        signal.signal(signal.SIGTERM, previous)
