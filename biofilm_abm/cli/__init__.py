"""The `biofilm-abm` command. Each subcommand is the function of its own name in the module of that name."""

import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from biofilm_abm import __version__
from biofilm_abm.errors import InputError, RunError

COMMANDS = (
    "run",
    "live",
    "check",
    "verify",
    "scenarios",
    "render",
    "export",
    "compare",
    "sweep",
    "fit",
    "pathways",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The exit code is 2 for bad input, 1 for a failed run, 128 + n after signal n."""
    arguments = sys.argv[1:] if arguments is None else arguments
    on_terminate = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _application()([word for word in arguments if word != "--debug"], prog_name="biofilm-abm")
    except SystemExit as stop:
        return int(stop.code or 0)
    except Exception as error:
        if "--debug" in arguments:
            raise
        expected = isinstance(error, InputError | RunError | OSError)
        message = error if expected else f"{type(error).__name__}: {error}\nAdd --debug to see where."
        typer.echo(f"Error: {message}", err=True)
        return 2 if isinstance(error, InputError) else 1
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
    return 0


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    application.callback()(_options)
    for name in COMMANDS:
        application.command()(getattr(import_module(f"{__name__}.{name}"), name))
    return application


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"biofilm-abm {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")] = False,
) -> None:
    """Simulate microbial colonies under cooperative maximum-entropy control of metabolism."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)
