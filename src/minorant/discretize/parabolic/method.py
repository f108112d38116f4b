"""The method, the change of units, and the way back to the declared chain."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, NotApplicable
from minorant.core.findings import Findings
from minorant.core.registry import Method, option, register, whole
from minorant.core.settings import RELATIVE_GAP
from minorant.core.solution import ChainSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.parabolic import smooth
from minorant.discretize.parabolic.energy import SHAPE, Energy, recognize
from minorant.discretize.parabolic.potential import Potential, declared_parabolas
from minorant.forms.chain.coupling import Coupling
from minorant.forms.chain.form import ChainForm
from minorant.forms.form import Form, Relation
from minorant.model.chains import Parabolas
from minorant.model.declaration import Declaration
from minorant.model.expressions import fraction
from minorant.model.numeric import evaluate

_SAMPLES = 1000
_UNASKED_PIECES = 50, 800  # the fewest and the most
_MOST_PIECES = 20_000
_RELATIVE_CURVATURES = 1e-12, 1e12
_LARGEST = Fraction(10**150)


@register
@dataclass(frozen=True)
class Parabolic(Discretization):
    """A chain in parabolas, exactly; or in a smooth potential, by `pieces` parabolas below it.

    Args:
        pieces: The number of parabolas in each period of a smooth potential. By default there are
            enough, from 50 to 800, that their error is a small part of the energy.

    Example:
        >>> str(mn.parabolic(pieces=200))
        'parabolic(pieces = 200)'
    """

    name = "parabolic"
    rank = 10

    pieces: int | None = option(convert=whole(1, _MOST_PIECES))

    def discretize(self, problem: Declaration) -> Discretized:
        try:
            energy = recognize(problem)
            method = self._with_pieces(energy)
            return DiscreteChain(problem, method, energy, method._parabolas(energy))
        except InputError as error:
            if error.remedy and error.about is None:  # the fault is the energy's, not a method's
                error.about = problem.objective
            raise

    def _with_pieces(self, energy: Energy) -> "Parabolic":
        """For a smooth potential, enough pieces that their error does not keep the gap open."""
        potential, chain = energy.potential, energy.chain
        if self.pieces is not None or potential.has(Parabolas) or not potential.has(chain):
            return self
        least, most = _UNASKED_PIECES
        trial = smooth.parabolas_below(potential, chain, least)
        value = abs(float(energy.uniform) + float(sum(trial.heights) / least))
        needed = least * math.sqrt(2 * trial.error / (RELATIVE_GAP * value)) if value else most
        return Parabolic(min(50 * math.ceil(max(needed, least) / 50), most))

    def _parabolas(self, energy: Energy) -> Potential:
        potential, chain = energy.potential, energy.chain
        if not potential.has(chain):
            raise NotApplicable("the chain has no potential, so it is evenly spaced", SHAPE)
        if potential.has(Parabolas):
            declared = declared_parabolas(potential, chain)
            if self.pieces is not None:
                raise InputError(
                    "pieces is for a smooth potential, and this one is made of parabolas already",
                    "Leave the option out.",
                    about=self,
                )
            return declared
        assert self.pieces is not None
        return smooth.parabolas_below(potential, chain, self.pieces)


parabolic = Parabolic


@dataclass(frozen=True, eq=False)
class Graph:
    """A function's `values` at increasing `points`."""

    points: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class GroundState:
    """docs/methods/chain.md defines each of these."""

    fractions: Floats | None
    period: int | None
    approximation_error: float
    hull: Graph | None
    potential: Graph


class DiscreteChain(Discretized):
    """The form counts lengths in periods, and energies in units of the spring.

    Its parabolas are sorted by centre; `listed` holds the user's number for each. Those whose
    centres round to one double are merged, and `merged` has the form's number for each of the
    user's. `centres` are the exact ones, moved by whole periods to lie beside the form's.
    """

    def __init__(
        self, problem: Declaration, method: Parabolic, energy: Energy, potential: Potential
    ) -> None:
        self.energy, self.potential, self.smooth = energy, potential, method.pieces is not None
        stiffness, lowest = fraction(energy.spring * potential.period**2), min(potential.heights)
        self._lowest, offset = lowest, fraction(energy.uniform) + lowest
        spacing = energy.chain.spacing / potential.period
        spacing = fraction(spacing if spacing.is_Rational else sympy.expand(spacing))
        _require_range(potential.curvature / stiffness, stiffness, offset, spacing)
        # Multiples of 2^-52 have exact differences, none of which underflows in a product.
        rounded = [divmod(round(t * 2**52), 2**52) for t in potential.centres]
        self.centres = [t - lap for t, (lap, _) in zip(potential.centres, rounded, strict=True)]
        centres = np.array([rest / 2**52 for _, rest in rounded])
        heights = np.array(
            [float(min((c - lowest) / stiffness, _LARGEST)) for c in potential.heights]
        )
        order = np.lexsort((heights, centres))
        self.listed = order[np.diff(centres[order], prepend=-1) > 0]
        self.merged = centres[self.listed].searchsorted(centres)
        self.relation = Relation.RELAXATION if self.smooth else Relation.EQUIVALENT
        self.chain = ChainForm(
            Coupling(float(potential.curvature / stiffness), spacing),
            centres[self.listed],
            heights[self.listed],
            float(stiffness),
            float(offset),
        )
        self.length = float(potential.period)
        super().__init__(problem, method, self.chain)

    def describe(self) -> str:
        loss = f"at most {self.potential.error:.2g} below the potential" if self.smooth else "exact"
        return f"{len(self.potential.centres):,} parabolas, {loss}"

    def lift(self, point: Floats) -> Solution:
        return {self.energy.chain.name: ChainSolution(self.length * self.chain.positions(point))}

    def value(self, form: Form, point: Floats) -> float:
        return self.declared(self.chain.energy(point, self._declared_potential))

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        chain, fractions, hull = self.chain, None, None
        if point is not None:
            fractions = np.zeros(len(self.potential.centres))
            fractions[self.listed] = chain.fractions(point)
            count = min(chain.period or _SAMPLES, _SAMPLES)
            phases = (np.arange(count) + 0.5) / count
            hull = Graph(phases, self.length * chain.hull(point, phases))
        positions = np.linspace(0, 1, _SAMPLES + 1)
        level = float(self._lowest) + float(self.energy.level)
        values = chain.stiffness * self._declared_potential(positions) + level
        potential = Graph(self.length * positions, self.problem.sign * values)
        return Findings(
            details=(GroundState(fractions, chain.period, self.potential.error, hull, potential),),
            warnings=self._advice(point, bound),
            continuum_bound=None if bound is None else self.declared(bound),
        )

    def refined(self) -> tuple[Method, ...]:
        pieces = len(self.potential.centres)
        return (Parabolic(2 * pieces),) if self.smooth and 2 * pieces <= _MOST_PIECES else ()

    def _advice(self, point: Floats | None, bound: float | None) -> tuple[str, ...]:
        if not self.smooth or point is None or bound is None:
            return ()
        value = self.chain.energy(point, self._declared_potential)
        if value - bound <= RELATIVE_GAP * abs(value):
            return ()
        return (
            f"The parabolas lie up to {self.potential.error:.2g} below the potential, which leaves "
            "a gap. Twice the pieces make that four times smaller.",
        )

    def _declared_potential(self, positions: Floats) -> Floats:
        """The user's potential, in the form's units."""
        if not self.smooth:
            return self.chain.potential(positions)
        values = evaluate(self.energy.potential, {self.energy.chain: self.length * positions})
        return (values - float(self._lowest)) / self.chain.stiffness


def _require_range(curvature: Fraction, stiffness: Fraction, *sizes: Fraction) -> None:
    least, most = _RELATIVE_CURVATURES
    if not least * (1 - 1e-9) <= curvature <= most:
        power = math.log10(curvature.numerator) - math.log10(curvature.denominator)
        raise InputError(
            f"the curvature is about 1e{power:.0f} times the spring constant",
            f"Keep that ratio between {least:g} and {most:g}.",
        )
    if max(stiffness, 1 / stiffness, *map(abs, sizes)) > _LARGEST:
        raise InputError(
            "the chain's energy or spacing is too large or too small for floating point",
            "Choose units in which they lie between 1e-150 and 1e150.",
        )
