"""The command line. Commands import what they need as they run, so that --help is instant."""

import atexit
import gc

from minorant.cli import solve  # noqa: F401  (first, so that it leads the help)
from minorant.cli.app import app
from minorant.core.registry import import_all

import_all(__name__)


def main() -> None:
    # The imports make many lasting objects. Searching them for cycles, again and again and once
    # more at exit, would slow a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    app()
