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
    BuiltinSolver Comparison Compiled Eq I InputError MinorantError NotApplicable Problem Result
    Sweep TooLarge along anisoperimetric_ratio area at autocorrelation basin_hopping
    boundary_integral box branch chain compare conj cross curl det diff disk div dot ellipse
    enhanced_sdp field first_moments fix for_all fourier grad grid hct hermite hull
    hull_function identity im index integral interaction interp interval lagrange laminate
    laplacian length load load_result maximize measure mesh minimize minorize moment next norm
    normal occupation parabolas parabolic parametric parse part particles per_particle periodic
    periodize piecewise polish polygon pontryagin presolve product products psd re read
    rectangle relocation running_sums schulz_snyder shor space sphere sum sweep three_point
    tighten torus trace transpose variable vector verify young
"""
EXTEND = """
    Bound Candidate Certificate Context ConvexProgram Declaration Discretization Discretized
    ExactProblem FieldSolution Findings Form Inequalities InputError Integral Lifting
    MeasureSolution NotApplicable Outcome PolynomialForm Polynomials Recovery Reduced Reduction
    Relation Relaxation Relaxed Settings Solved Subject TooLarge TypedCertificate Unprovable
    option polynomial_form positive register whole
"""
WORDS = """
    I abs acos along anisoperimetric_ratio area asin at atan atan2 boundary_integral box complex
    conj cos cosh cross curl curve det diff disk div dot ellipse erf exp floor grad identity im
    integral interaction interp interval laplacian length load log max mesh min mod next norm
    normal parabolas parametric part per_particle periodize pi piecewise polygon product psd re
    rectangle sin sinh space sphere sqrt sum tan tanh torus trace transpose π
"""
RESULT = """
    format sense status reason value bound continuum_bound gap rigor solution details methods
    timings warnings enclosure
"""
OPTIONS = {
    "exact": "",
    "parabolic": "pieces",
    "periodic": "particles",
    "grid": "points width centre",
    "lagrange": "cells size bound ball degree",
    "hermite": "cells size bound ball",
    "hct": "cells size bound ball",
    "fourier": "modes bound",
    "normalize": "",
    "restrict": "",
    "confine": "",
    "lift": "",
    "minorize": "degree",
    "presolve": "",
    "tighten": "",
    "running_sums": "",
    "products": "",
    "autocorrelation": "",
    "hull": "",
    "young": "",
    "enhanced_sdp": "",
    "moment": "order sparsity closure steps",
    "branch": "inner nodes",
    "occupation": "degree pieces",
    "shor": "",
    "three_point": "",
    "basin_hopping": "hops",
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
    --set --discretize --relax --recover --reduce --solver --seed --time-limit --gap
    --absolute-gap --enclose --json --output --plot --vtk
""",
    "inspect": "--set --discretize --relax --recover --reduce --json",
    "list": "--json",
    "compare": """
    --set --discretize --relax --recover --solver --seed --time-limit --gap --absolute-gap
    --enclose --json --format --output --plot
""",
    "verify": "--json",
    "plot": "--output --plot",
    "export": "--output --set --discretize --relax",
    "sweep": """
    --vary --output --set --discretize --relax --recover --reduce --solver --seed --time-limit
    --gap --absolute-gap --enclose --record --workers --scheduler --json --plot --show
""",
}


def test_python_names():
    assert sorted(mn.__all__) == sorted(NAMES.split())
    assert all(getattr(mn, name) for name in mn.__all__)
    assert sorted(extend.__all__) == sorted(EXTEND.split())
    assert testing.__all__ == ["check_relaxation"]


def test_the_reference_names_them_all():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in mn.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_words_of_the_language():
    assert set(words()) == set(WORDS.split())


def test_methods_and_their_options():
    kinds = [kind for stage in (*methods.STAGES, "reduce") for kind in methods.registered(stage)]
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
