"""All that the author of a relaxation, a discretization or a recovery rule needs.

These names, with the members that docs/extending.md lists, are kept from release to release.
The modules that they come from are not public.
"""

from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.symbolic import polynomial_form
from minorant.errors import InputError, NotApplicable, TooLarge
from minorant.findings import Findings
from minorant.forms.form import Form
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.forms.polynomials import Polynomials
from minorant.methods import option, positive, register, whole
from minorant.model.declaration import Declaration
from minorant.model.functionals import Integral
from minorant.recover.base import Candidate, Recovery, Solved
from minorant.relax.base import Bound, Certificate, Outcome, Relaxation, Relaxed
from minorant.relax.convex import ConvexProgram
from minorant.relax.lifting import Lifting
from minorant.solution import FieldSolution, MeasureSolution
from minorant.solvers.settings import Settings

__all__ = [
    "Bound",
    "Candidate",
    "Certificate",
    "ConvexProgram",
    "Declaration",
    "Discretization",
    "Discretized",
    "FieldSolution",
    "Findings",
    "Form",
    "Inequalities",
    "InputError",
    "Integral",
    "Lifting",
    "MeasureSolution",
    "NotApplicable",
    "Outcome",
    "PolynomialForm",
    "Polynomials",
    "Recovery",
    "Relaxation",
    "Relaxed",
    "Settings",
    "Solved",
    "TooLarge",
    "option",
    "polynomial_form",
    "positive",
    "register",
    "whole",
]
