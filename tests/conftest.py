import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_configure(config):
    if getattr(config.option, "numprocesses", None):  # the workers inherit this
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[1] / "examples"


@pytest.fixture
def minorant():
    """Runs the command line in this process; returns its exit_code, stdout and stderr."""
    from typer.testing import CliRunner

    from minorant.cli import app

    return lambda *arguments: CliRunner().invoke(app, [str(a) for a in arguments])
