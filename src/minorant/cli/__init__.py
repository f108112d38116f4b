"""The command line. Commands import what they need as they run, so that --help is instant."""

from minorant.cli import solve  # noqa: F401  (first, so that it leads the help)
from minorant.cli.app import app
from minorant.methods import import_all

import_all(__name__)


def main() -> None:
    app()
