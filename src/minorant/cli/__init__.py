"""The command line. Commands import what they need as they run, so that --help is instant."""

from minorant.cli import solve  # noqa: F401
from minorant.cli.app import app


def main() -> None:
    app()
