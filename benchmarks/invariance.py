"""Seeded trials that need no reference answer.

A trial solves one variant of a small random problem. A variant changes the unit of length, of each
unknown and of the energy, shifts the origin, adds what changes nothing (a duplicate, an identity, a
null Lagrangian, a constant), expands the objective, renames the unknowns or turns the sense around.
Its numbers are then carried back. Among the variants of one problem no bound may cross any value,
none may be infeasible if another has a candidate, and the values that are optimal must agree. A
halved mesh must not bound above the coarse value.

    python benchmarks/invariance.py --problems 1000 [--first 0] [--family elements]
"""

import argparse
import dataclasses
import random
import warnings
from collections import Counter
from dataclasses import dataclass

import sympy

import minorant as mn

VARIANTS = 5


@dataclass(frozen=True)
class Variant:
    length: str = "1"
    origin: int = 0
    units: tuple = ("1", "1")
    shift: int = 0
    energy: str = "1"
    constant: int = 0
    weight: str = "1"
    redundant: bool = False
    null: str = "0"
    expanded: bool = False
    names: tuple = ("u", "v")
    maximize: bool = False
    finer: bool = False

    @classmethod
    def drawn(cls, rng):
        def power():
            return f"1e{rng.randint(-12, 12)}"

        changes = {
            "length": power(),
            "origin": rng.choice([1, -7, 1000]),
            "units": (power(), power()),
            "shift": rng.choice([1, -3, 100]),
            "energy": power(),
            "constant": rng.choice([1, -1000]),
            "weight": power(),
            "redundant": True,
            "null": f"1e{rng.randint(0, 6)}",
            "expanded": True,
            "names": ("w", "a"),
            "maximize": True,
            "finer": True,
        }
        return cls(**dict(rng.sample(sorted(changes.items()), rng.randint(1, 4))))

    def unknown(self, k, shifted=True):
        return f"({self.names[k]}/{self.units[k]} - {self.shift * shifted})"

    def objective(self, text):
        sense = "maximize -" if self.maximize else "minimize "
        return f"{sense}{self.energy}*({text} + {self.constant})"

    def constraints(self, relations):
        """Each is a pair of an expression and its relation to zero."""
        lines = [f"subject to {self.weight}*({g}) {op} 0" for g, op in relations]
        if self.redundant:
            lines += [f"subject to 3*({g}) {op} 0" for g, op in relations[:1]]
        return lines

    def back(self, number):
        if number is None:
            return None
        return (-1 if self.maximize else 1) * number / float(self.energy) - self.constant


def tenth(rng, least=-20, most=20):
    return f"({rng.randint(least, most)}/10)"


def variables(rng, v, smooth=False):
    a, b = v.unknown(0), v.unknown(1)
    energy = f"{a}^4 + {b}^4 + {tenth(rng)}*{a}^2 + {tenth(rng)}*{a}*{b} + {tenth(rng)}*{b}"
    if smooth:
        energy += rng.choice([f" + cos(2*{a} + {b})", f" + sqrt(1 + {a}^2)", f" + exp({a})*{b}"])
    pool = [(f"{a} + {b} - {tenth(rng, -5, 5)}", "=="), (f"{a}*{b} - {tenth(rng, -5, 5)}", ">=")]
    pool += [(f"{a}^2 + {b}^2 - 1", rng.choice(["==", "<=", ">="]))]
    relations = rng.sample(pool, rng.randint(0, 1))
    if smooth or rng.random() < 0.7:
        relations += [(f"{z} + 2", ">=") for z in (a, b)] + [(f"{z} - 2", "<=") for z in (a, b)]
    lines = [f"variable {', '.join(v.names)}", v.objective(energy), *v.constraints(relations)]
    if v.redundant:
        lines.append(f"subject to ((1 + sqrt(2))^2 - 3 - 2*sqrt(2))*{a} == 0")
    return lines


def functions(rng, v):
    return variables(rng, v, smooth=True)


def quadratic(rng, v):
    a, b = v.unknown(0), v.unknown(1)
    energy = f"{tenth(rng)}*{a}^2 + {tenth(rng, 1, 20)}*{a}*{b} + {tenth(rng)}*{b}"
    relations = [(f"{a}^2 + 2*{b}^2 - 1", rng.choice(["==", "<="]))]
    method = f"relax {rng.choice(['shor', 'enhanced_sdp'])}"
    return [
        f"variable {', '.join(v.names)}",
        v.objective(energy),
        *v.constraints(relations),
        method,
    ]


def on_a_line(v, periodic):
    """The first lines, and the position, the field and its slope in the original units."""
    ends = f"{v.origin}*{v.length}, {v.origin + 1}*{v.length}"
    domain = f"torus({v.length})" if periodic else f"interval({ends})"
    x, u = f"(x/{v.length} - {0 if periodic else v.origin})", v.unknown(0, shifted=False)
    return [f"domain x in {domain}", f"field {v.names[0]}"], x, u, f"({v.length}*diff({u}, x))"


def elements(rng, v):
    periodic, cells = rng.random() < 0.3, rng.randint(3, 5)
    lines, x, u, slope = on_a_line(v, periodic)
    load = rng.choice([x, f"{x}^2"])
    well = rng.choice([f"({u}^2 - 1)^2", f"({u} - 1)^2"])
    density = f"{slope}^2/{rng.choice([10, 100])} + {well} + {tenth(rng)}*{load}*{u}"
    mean = f"integral({u})/{v.length}"
    pool = [(f"{mean} - {tenth(rng, -3, 3)}", rng.choice(["==", ">="]))]
    pool += [
        (f"sin(pi*{x})*{u}", ">="),
        (f"{u} - piecewise((1/2, {x} > 1/2 and {x} < 1), -1)", ">="),
    ]
    relations = rng.sample(pool, rng.randint(0, 1))
    lines.append(v.objective(f"integral({density} + {v.null}*{slope})/{v.length}"))
    lines += v.constraints(relations) + [f"boundary {v.names[0]} = 0"] * (not periodic)
    lines += [f"subject to integral({slope}) == 0"] * v.redundant
    cells *= 1 + (v.finer and not relations)
    limit = rng.choice(["", f", bound = 4*{v.units[0]}"])
    return [*lines, f"discretize lagrange(cells = {cells}{limit})"]


def fourier(rng, v):
    lines, x, u, slope = on_a_line(v, periodic=True)
    well = rng.choice([f"({u}^2 - 1)^2", f"({u} - 1)^2"])
    density = f"{slope}^2/100 + {well} + {tenth(rng)}*cos(2*pi*{x})*{u} + {v.null}*{slope}"
    relations = [(f"integral({u})/{v.length} - {tenth(rng, -3, 3)}", "==")] * rng.randint(0, 1)
    lines += [v.objective(f"integral({density})/{v.length}"), *v.constraints(relations)]
    identity = f"integral({u}*sin(2*pi*{x})^2) + integral({u}*cos(2*pi*{x})^2) == integral({u})"
    return [*lines, *[f"subject to {identity}"] * v.redundant, "discretize fourier(modes = 1)"]


def young(rng, v):
    lines, x, u, slope = on_a_line(v, periodic=False)
    density = f"({slope}^2 - 1)^2 + ({u} - {tenth(rng)}*{x})^2 + {v.null}*{slope}"
    lines += [v.objective(f"integral({density})/{v.length}"), f"boundary {v.names[0]} = 0"]
    method = rng.choice(["young", "young", "occupation(degree = 4, pieces = 1)"])
    if method != "young":
        lines += v.constraints([(f"{z} {s} 3", o) for z in (u, slope) for s, o in ("+>", "-<")])
        lines = [line.replace("> 0", ">= 0").replace("< 0", "<= 0") for line in lines]
    return [*lines, f"discretize lagrange(cells = {4 * (1 + v.finer)})", f"relax {method}"]


def pairs(rng, v):
    waves = " + ".join(f"{tenth(rng)}*cos({2 * k}*pi*x/{v.length})" for k in (1, 2, 3))
    lines = [f"domain x in torus({v.length})", f"measure {v.names[0]}"]
    sense = "maximize -" if v.maximize else "minimize "
    lines.append(f"{sense}interaction({v.names[0]}, {v.energy}*({waves} + 2*{v.constant}))")
    method = rng.choice(["autocorrelation", "autocorrelation", "three_point"])
    return [*lines, f"discretize grid(points = {8 * (1 + v.finer)})", f"relax {method}"]


def chain(rng, v):
    x, spacing = v.names[0], f"{rng.randint(1, 4)}/5*{v.length}"
    step, phase = f"(next({x}) - {x})/{v.length}", f"2*pi*({x}/{v.length} + {v.origin})"
    energy = f"({step})^2/2 + {tenth(rng, 1, 9)}/10*(1 - cos({phase})) + {v.constant}"
    sense = "maximize -" if v.maximize else "minimize "
    lines = [f"chain {x} with spacing {spacing}", f"{sense}per_particle({v.energy}*({energy}))"]
    return [*lines, "discretize parabolic(pieces = 8)"]


FAMILIES = {
    family.__name__: family
    for family in (variables, elements, quadratic, fourier, pairs, young, functions, chain)
}


@dataclass(frozen=True)
class Trial:
    text: str
    variant: Variant
    status: str
    result: mn.Result | None = None


def solved(family, seed, variant, seconds):
    text = "\n".join(FAMILIES[family](random.Random(seed), variant))
    try:
        problem = mn.parse(text)
        if variant.expanded and not problem.domain and family != "chain":
            problem = dataclasses.replace(problem, objective=sympy.expand(problem.objective))
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            result = problem.solve(time_limit=seconds)
    except mn.InputError:
        return Trial(text, variant, "refused")
    except Exception as error:
        return Trial(f"{text}\n{error!r}", variant, "crashed")
    return Trial(text, variant, result.status, result)


def faults(trials):
    """What the variants of one problem say against each other."""
    yield from (f"a crash:\n{one.text}" for one in trials if one.status == "crashed")
    answered = [one for one in trials if one.result is not None]
    for one in answered:
        result, variant = one.result, one.variant
        if any("fault" in warning for warning in result.warnings):
            yield f"{result.warnings}\n{one.text}"
        if result.rigor == "estimate":  # it says of itself that it can be wrong
            continue
        for other in (other for other in answered if other.result.value is not None):
            value = other.variant.back(other.result.value)
            # A value is rounded in proportion to the terms that cancel in it.
            both = (variant, other.variant)
            terms = sum(abs(v.constant) + float(v.null) + v.shift**4 + v.origin**2 for v in both)
            slack = 1e-10 * (1 + abs(value)) + 1e-14 * terms
            claims = [variant.back(result.continuum_bound)]
            claims += [variant.back(result.bound)] * (variant.finer >= other.variant.finer)
            if any(claim is not None and claim > value + slack for claim in claims):
                yield f"the bound {claims} crosses {value}:\n{one.text}\n--\n{other.text}"
            if result.status == "infeasible":
                yield f"infeasible, against {value}:\n{one.text}\n--\n{other.text}"
            if result.status == "optimal" and variant.finer >= other.variant.finer:
                allowed = 1e-5 * max(abs(result.value) / float(variant.energy), 0.1)
                if variant.back(result.value) > value + allowed + slack:
                    yield f"optimal, against {value}:\n{one.text}\n--\n{other.text}"


def trials_of(family, seed, seconds=2.0):
    rng = random.Random(f"variants {seed}")
    variants = [Variant(), *(Variant.drawn(rng) for _ in range(VARIANTS - 1))]
    return [solved(family, seed, variant, seconds) for variant in variants]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--family", choices=FAMILIES, action="append")
    parser.add_argument("--seconds", type=float, default=2.0, help="the limit for each trial")
    options = parser.parse_args()
    families, counts, wrong = options.family or list(FAMILIES), Counter(), 0
    for seed in range(options.first, options.first + options.problems):
        family = families[seed % len(families)]
        trials = trials_of(family, seed, options.seconds)
        counts.update((family, trial.status) for trial in trials)
        if fault := next(faults(trials), None):
            wrong += 1
            print(f"{family}, seed {seed}: {fault}\n", flush=True)
    for family in families:
        print(family, {status: n for (own, status), n in sorted(counts.items()) if own == family})
    print(f"{counts.total()} trials of {options.problems} problems, {wrong} with a fault")
    return bool(wrong)


if __name__ == "__main__":
    raise SystemExit(main())
