"""The public surface. Add to these lists on purpose, and never take from them."""

import dataclasses
import re
from pathlib import Path

import typer.main

import minorant as mn
from minorant import extend, testing
from minorant.cli import app
from minorant.core import registry as methods
from minorant.model.vocabulary import words

NAMES = """
    BuiltinSolver Comparison Compiled Eq InputError MinorantError NotApplicable Problem Result
    Sweep TooLarge along anisoperimetric_ratio area autocorrelation box chain compare diff disk
    dot ellipse enhanced_sdp field first_moments fix fourier grad grid hct hermite hull
    hull_function integral interaction interp interval lagrange laminate laplacian length load
    load_result maximize measure mesh minimize moment next norm occupation parabolas parabolic
    parametric parse per_particle periodize piecewise polish polygon pontryagin psd read
    rectangle relocation schulz_snyder shor sweep three_point torus variable verify young
"""
EXTEND = """
Context ExactProblem Reduced Reduction Relation Subject TypedCertificate Unprovable
    Bound Candidate Certificate ConvexProgram Declaration Discretization Discretized
    FieldSolution Findings Form Inequalities InputError Integral Lifting MeasureSolution
    NotApplicable Outcome PolynomialForm Polynomials Recovery Relaxation Relaxed Settings Solved
    TooLarge option polynomial_form positive register whole
"""
WORDS = """
    abs along anisoperimetric_ratio area box complex cos cosh curve diff disk dot ellipse exp
    floor grad integral interaction interp interval laplacian length load log max mesh min next
    norm parabolas parametric per_particle periodize pi piecewise polygon psd rectangle sin sinh
    sqrt tan tanh torus π
"""
RESULT = """
    format sense status reason value bound continuum_bound gap rigor solution details methods
    timings warnings enclosure
"""
OPTIONS = {
    "exact": "",
    "parabolic": "pieces",
    "grid": "points",
    "lagrange": "cells size bound ball degree",
    "hermite": "cells size bound ball",
    "hct": "cells size bound ball",
    "fourier": "modes bound",
    "autocorrelation": "",
    "hull": "",
    "enhanced_sdp": "",
    "young": "",
    "moment": "order sparsity closure steps",
    "occupation": "degree pieces",
    "shor": "",
    "three_point": "",
    "hull_function": "",
    "relocation": "restarts",
    "laminate": "teeth",
    "polish": "refine",
    "first_moments": "",
    "pontryagin": "",
    "schulz_snyder": "steps",
}
FLAGS = {
    "solve": """
    --set --discretize --relax --recover --solver --seed --time-limit --json --output --plot
    --vtk
""",
    "inspect": "--set --discretize --relax --recover --json",
    "list": "--json",
    "compare": """
    --set --discretize --relax --recover --solver --seed --time-limit --json --format --output
    --plot
""",
    "verify": "--json",
    "plot": "--output --plot",
    "export": "--output --set --discretize --relax",
    "sweep": """
    --vary --output --set --discretize --relax --recover --solver --seed --time-limit --workers
    --scheduler --json --plot --show
""",
}


def test_python_names():
    assert set(mn.__all__) >= set(NAMES.split())
    assert all(getattr(mn, name) for name in mn.__all__)
    assert sorted(extend.__all__) == sorted(EXTEND.split())
    assert testing.__all__ == ["check_relaxation"]


def test_the_reference_names_them_all():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in mn.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_words_of_the_language():
    assert set(words()) >= set(WORDS.split())


def test_methods_and_their_options():
    kinds = [kind for stage in methods.STAGES for kind in methods.registered(stage)]
    own = [kind for kind in kinds if kind.__module__.startswith("minorant.")]
    assert {kind.name: " ".join(kind.options()) for kind in own} == OPTIONS


def test_keys_of_a_result():
    assert [f.name for f in dataclasses.fields(mn.Result) if f.name[0] != "_"] == RESULT.split()


def test_commands_and_flags():
    commands = typer.main.get_command(app).commands
    found = {
        name: {flag for parameter in command.params for flag in parameter.opts if "--" in flag}
        for name, command in commands.items()
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}
