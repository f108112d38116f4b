"""All that the author of a relaxation, a reduction, a discretization or a recovery rule needs.

These names, with the members that docs/extending.md lists, are kept from release to release.
The modules that they come from are not public.
"""

from minorant.core.errors import InputError, NotApplicable, TooLarge
from minorant.core.findings import Findings
from minorant.core.registry import option, positive, register, whole
from minorant.core.settings import Settings
from minorant.core.solution import FieldSolution, MeasureSolution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.symbolic import polynomial_form
from minorant.forms.form import Form, Relation
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.methods.base import Bound, Certificate, Outcome, Relaxation, Relaxed
from minorant.methods.certificate import Subject, TypedCertificate
from minorant.methods.convex import ConvexProgram
from minorant.methods.lifting import Lifting
from minorant.methods.recovery import Candidate, Recovery, Solved
from minorant.model.declaration import Declaration
from minorant.model.functionals import Integral
from minorant.numerics.polynomials import Polynomials
from minorant.proof.balls import Unprovable
from minorant.proof.polynomials import ExactProblem
from minorant.reductions.base import Context, Reduced, Reduction

__all__ = [
    "Bound",
    "Candidate",
    "Certificate",
    "Context",
    "ConvexProgram",
    "Declaration",
    "Discretization",
    "Discretized",
    "ExactProblem",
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
    "Reduced",
    "Reduction",
    "Relation",
    "Relaxation",
    "Relaxed",
    "Settings",
    "Solved",
    "Subject",
    "TooLarge",
    "TypedCertificate",
    "Unprovable",
    "option",
    "polynomial_form",
    "positive",
    "register",
    "whole",
]
