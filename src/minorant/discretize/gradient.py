"""Linear elements to the gradient form: splitting an integrand into W(grad u) + V(x, u)."""

import dataclasses
import functools

import numpy as np
import sympy

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, NotApplicable, brief
from minorant.discretize import first_order
from minorant.discretize.elements.patches import Patch
from minorant.discretize.elements.problem import ElementProblem
from minorant.discretize.elements.resolution import missed_datum
from minorant.discretize.linear_mesh import Limits, LinearMesh
from minorant.forms.density import Density, Potential
from minorant.forms.form import conversion
from minorant.forms.gradient import Coarser, GradientForm
from minorant.model.degrees import degree_in
from minorant.model.domains import Box
from minorant.model.expansion import expand
from minorant.model.jets import Jet, jet
from minorant.model.numeric import evaluate, evaluate_finite

#: The degree of the quadrature for a V that is no polynomial, by dimension.
_RULE = {1: 9, 2: 5}
_COARSEST = {1: 128, 2: 600}  # cells


@conversion(ElementProblem, GradientForm)
def gradient_form(discretized: ElementProblem) -> GradientForm:
    problem, space = discretized.problem, discretized.space
    first_order.require_linear_elements(discretized)
    dimension = space.mesh.dimension
    if len(problem.fields) > 1:
        raise NotApplicable(
            "for a vector field in two dimensions the convex envelope is the wrong relaxation "
            "(the right one is the quasiconvex envelope, which lies above it)"
            if dimension > 1
            else f"it takes one scalar field, and the problem has {len(problem.fields)}"
        )
    assert problem.domain is not None
    u, slopes = jet(problem.fields[0]), first_order.slopes_of(problem.fields[0])
    integrand, offset = first_order.as_integral(problem.sign * problem.objective)
    elastic, rest = split(integrand, slopes)
    on_slopes, limits = constraints_of(discretized)
    mesh = LinearMesh(discretized)
    lower, upper = _node_limits(mesh, limits)
    exact = degree_in(rest, (u, *problem.domain.coordinates))
    degree = max(_RULE[dimension], (degree_in(rest, (u,)) or 0) + 3) if exact is None else exact
    degree, is_exact = min(max(degree, 2), 99), exact is not None and exact <= 99
    reference, shares = space.quadrature(degree)
    memory.require(
        len(space.cell_dofs) * (300.0 * len(shares) + 2000),
        "the energy on this mesh",
        "Reduce cells.",
    )
    positions = {x: at.ravel() for x, at in discretized.coordinates(reference).items()}
    cells = np.arange(len(space.cell_dofs))
    patch = Patch(rest, cells, 0 * cells, degree, is_exact)
    axes = (symbol.orders for symbol in slopes)
    return GradientForm(
        density=Density(elastic, slopes, on_slopes),
        potential=Potential(rest, u, positions),
        offset=float(evaluate_finite(offset, {})),
        points=space.dof_points,
        cells=space.cell_dofs,
        corners=space.mesh.positions(space.nodes),
        shape_gradients=np.hstack([space.tabulate(axis, reference[None, :1]) for axis in axes]),
        volumes=space.mesh.volumes,
        shape_values=space.tabulate(u.orders, reference[None], slice(1))[0],
        shares=shares,
        fixed=discretized.fixed[0],
        lower=lower,
        upper=upper,
        enclose=functools.partial(mesh.intervals, degree, limits, offset),
        missed_datum=functools.partial(missed_datum, discretized, patch),
        coarser=functools.partial(_coarser, discretized),
        finer_integral=None
        if is_exact
        else functools.partial(_integral, discretized, rest, u, degree + 4),
    )


def split(integrand: sympy.Expr, slopes: tuple[Jet, ...]) -> tuple[sympy.Expr, sympy.Expr]:
    """The terms in the slopes alone, and the terms without them."""

    def mixed(term: sympy.Expr) -> bool:
        return term.has(*slopes) and not term.free_symbols <= set(slopes)

    def distributed(term: sympy.Expr) -> list[sympy.Expr]:
        sums = [factor for factor in sympy.Mul.make_args(term) if factor.is_Add and mixed(factor)]
        if not sums:
            return [term]
        rest = sympy.Mul(*(factor for factor in sympy.Mul.make_args(term) if factor != sums[0]))
        return [part for summand in sums[0].args for part in distributed(rest * summand)]

    terms = list(sympy.Add.make_args(sympy.Add(*distributed(integrand))))
    if tangled := list(filter(mixed, terms)):
        terms = [term for term in terms if not mixed(term)]
        symbols = sorted(sympy.Add(*tangled).free_symbols, key=str)
        try:  # cross terms may cancel, as in (p + u)^2 - 2 p u
            expansion = expand(sympy.Add(*tangled), symbols)
            terms += [c * sympy.Mul(*(symbols[k] for k in m)) for m, c in expansion.items()]
        except InputError:
            terms += tangled
        if any(map(mixed, terms)):
            raise NotApplicable(
                f"the integrand does not split into W(grad u) + V(x, u), since "
                f"{brief(tangled[0])} joins the gradient with the field or with position",
                about=tangled[0],
            )
    with_slopes = [term for term in terms if term.has(*slopes)]
    return sympy.Add(*with_slopes), sympy.Add(*(t for t in terms if not t.has(*slopes)))


def constraints_of(discretized: ElementProblem) -> tuple[tuple[sympy.Expr, ...], Limits]:
    """What the slopes must keep nonnegative, and the limits on the field."""
    problem = discretized.problem
    u, slopes = jet(problem.fields[0]), first_order.slopes_of(problem.fields[0])
    on_slopes, limits = [], [(-sympy.oo, sympy.oo)]
    for constraint in problem.constraints:
        declared = constraint.entries[0]
        if not constraint.pointwise:
            raise NotApplicable("it takes pointwise constraints only", about=declared)
        for entry in first_order.nonnegative_parts(constraint):
            if entry.free_symbols <= set(slopes):
                on_slopes.append(entry)
                continue
            if (ends := first_order.limits_from(entry, u)) is None:
                raise NotApplicable(
                    f"the constraint {brief(entry)} >= 0 is neither on the gradient alone nor a "
                    "limit on the field",
                    about=declared,
                )
            limits.append(ends)
    return tuple(on_slopes), limits


def _node_limits(mesh: LinearMesh, limits: Limits) -> tuple[Floats, Floats]:
    """The limits as doubles. Two numbers that may be equal exactly are made equal."""
    discretized, fixed = mesh.discretized, mesh.discretized.fixed[0]
    nodes = dict(zip(mesh.axes, discretized.space.dof_points.T, strict=True))
    option = np.where(np.isnan(fixed), discretized.method.limit or np.inf, np.inf)
    if len(limits) == 1:
        return -option, option
    exact, values, rounded = mesh.limits(limits), mesh.fixed(), []
    for own, ends, pick in zip(exact, zip(*limits, strict=True), (np.max, np.min), strict=True):
        floats = [evaluate_finite(end, nodes) for end in ends[1:] if not end.is_infinite]
        end = pick(np.broadcast_arrays(float(ends[0]), *floats), axis=0).clip(own.low, own.high)
        meets = ~np.isnan(fixed) & (own.low <= values.high) & (values.low <= own.high)
        rounded.append(np.where(meets, fixed, end))
    lower, upper = rounded
    lower = np.where((lower > upper) & (exact[0].low <= exact[1].high), upper, lower)
    return np.maximum(lower, -option), np.minimum(upper, option)


def _coarser(fine: ElementProblem) -> Coarser | None:
    mesh, counts = fine.space.mesh, fine.method.cells
    boxed = isinstance(fine.problem.domain, Box)
    if not boxed or counts is None or len(mesh.cells) <= 1.5 * _COARSEST[mesh.dimension]:
        return None
    factor = 16 if mesh.dimension == 1 else 2
    least = _COARSEST[1] if mesh.dimension == 1 else 1
    halved = tuple(max(least, -(-int(count) // factor)) for count in np.atleast_1d(counts))
    try:
        coarse = dataclasses.replace(fine.method, cells=halved).discretize(fine.problem)
    except InputError:  # such as a boundary condition that holds at none of its nodes
        return None
    assert isinstance(coarse, ElementProblem)
    parents, _ = coarse.space.mesh.locate(mesh.points[mesh.cells].mean(axis=1))
    prolong = functools.partial(coarse.space.at, points=fine.space.dof_points)
    return Coarser(gradient_form(coarse), prolong, parents)


def _integral(
    discretized: ElementProblem, potential: sympy.Expr, u: Jet, degree: int, values: Floats
) -> float:
    space, total = discretized.space, 0.0
    for point, share in zip(*space.quadrature(degree), strict=True):
        known = discretized.coordinates(point[None])
        known[u] = space.sample(values, u.orders, point[None])
        total += share * float(space.mesh.volumes @ evaluate(potential, known)[:, 0])
    return total
