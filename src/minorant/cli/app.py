"""The application, and how every command shows progress and ends."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated

import typer

from minorant.core import progress
from minorant.core.errors import InputError, MinorantError

REFUSED, FAILED, INTERRUPTED = 2, 1, 130

app = typer.Typer(
    help="Nonconvex energies: a candidate, a bound that nothing can beat, and the gap.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"minorant {version('minorant')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    # A name such as σ must not crash a console with a narrow encoding.
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    """Write to standard error."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def command() -> Iterator[None]:
    """Turn errors into messages and exit statuses. MINORANT_DEBUG=1 keeps the traceback."""
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        if os.environ.get("MINORANT_DEBUG") or isinstance(error, typer.Exit | BrokenPipeError):
            raise
        status, message = _explained(error)
        say(message)
        raise typer.Exit(status) from None


def _explained(error: BaseException) -> tuple[int, str]:
    # An interrupt that lands inside compiled code arrives as the cause of another error.
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted."
    if isinstance(error, InputError):
        place, message = error.location, str(error) if error.location else f"error: {error}"
        if place and place.text and place.column:
            start = max(0, place.column - 70)
            line = "".join(c if c.isprintable() else " " for c in place.text[start : start + 96])
            message += f"\n    {line}\n    {' ' * (place.column - 1 - start)}^"
        return REFUSED, message
    if isinstance(error, MemoryError):
        return FAILED, "error: out of memory. Use a coarser discretization or a weaker relaxation."
    if isinstance(error, MinorantError | OSError):
        return FAILED, f"error: {error}"
    return FAILED, f"internal error: {error!r}. Set MINORANT_DEBUG=1 and report the traceback."


@contextmanager
def showing_progress() -> Iterator[None]:
    """A status line on a terminal. Anywhere else, only the lasting messages."""
    if not sys.stderr.isatty():
        with progress.listening(lambda text, lasting: say(text) if lasting else None):
            yield
        return
    from rich.console import Console
    from rich.text import Text

    console, start = Console(stderr=True), time.monotonic()
    with console.status("starting") as status:

        def show(text: str, lasting: bool) -> None:
            if lasting:
                console.print(Text(text))
            else:
                status.update(Text(f"{time.monotonic() - start:.0f} s  {text}"))

        with progress.listening(show):
            yield
