import dataclasses
import json
import math
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import minorant as mn
from minorant.discretize.elements import method
from minorant.methods.moment.relaxed import MomentRelaxed
from minorant.report.document import checksum, document

EXAMPLES = Path(__file__).parents[2] / "examples"
LINE = "domain x in interval(0, 1)\nfield u\n"
PROVABLE, INFEASIBLE = tomllib.loads(Path(__file__).with_name("proofs.toml").read_text()).values()


@pytest.mark.parametrize("name", PROVABLE)
def test_the_bound_is_proved(name):
    result = mn.parse(PROVABLE[name]).solve()
    found = mn.verify(result)
    assert (found.passed, found.rigor) == (True, "proved"), found
    assert found.bound == pytest.approx(result.bound, rel=1e-6)
    assert found.value == pytest.approx(result.value)
    assert (found.bound - result.bound) * (1 if result.sense == "minimize" else -1) <= 0


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasibility_is_proved(name):
    found = mn.verify(mn.parse(INFEASIBLE[name]).solve())
    assert (found.passed, found.rigor, found.infeasible) == (True, "proved", True), found


def test_the_bound_lies_below_an_optimum_that_is_known_exactly():
    # Linear elements are exact at the nodes here, so the least value is -(1 - h^2)/48.
    text = f"{LINE}minimize integral(u'^2 - u)\nboundary u = 0\ndiscretize lagrange(cells = 7)"
    found, least = mn.verify(mn.parse(text).solve(mn.moment())), -(1 - Fraction(1, 49)) / 48
    assert least - Fraction(1, 10**8) < Fraction(found.bound) <= least


def test_a_problem_from_python_is_proved_without_any_relaxation(monkeypatch):
    line = mn.interval(-4, 4)
    (x,) = line.coordinates
    u = mn.field("u", line)
    energy = mn.integral((u.diff(x, 2) + u) ** 2 - 0.3 * u**2 - 1.2 * u**3 + u**4 / 2)
    problem = mn.minimize(energy, boundary=[mn.fix(u, 0), mn.fix(u.diff(x), 0)])
    result = problem.solve(mn.hermite(cells=4, bound=2), mn.moment(order=2))
    monkeypatch.delattr(MomentRelaxed, "__init__")
    assert mn.verify(result).rigor == "proved"


def test_other_solvers_and_stopped_ones_give_proofs_too():
    problem = mn.parse(PROVABLE["triangles"])
    for options in ({"solver": "clarabel"}, {"time_limit": 1e-9}):
        result = problem.solve(mn.moment(order=2), **options)
        found = mn.verify(result)
        assert found.rigor == "proved" and found.bound == pytest.approx(result.bound, rel=1e-6)


def test_data_that_are_no_polynomial_are_proved_under_the_quadrature():
    assert (
        mn.verify(mn.parse(PROVABLE["linear"].replace("x*u", "sin(x)*u")).solve()).rigor == "proved"
    )


def test_an_estimate_is_never_confirmed():
    result = dataclasses.replace(mn.parse(PROVABLE["no box"]).solve(), rigor="estimate")
    found = mn.verify(result)
    assert (found.rigor, found.bound) == (None, None) and "estimate" in found.notes[0]


@pytest.fixture(scope="module")
def original():
    return json.dumps(
        document(mn.parse("param k = 1\n" + PROVABLE["linear"].replace("x*u", "k*x*u")).solve())
    )


def sealed(content, folder):
    """A file with a checksum that fits, so that only the mathematics can object."""
    (folder / "r.json").write_text(json.dumps(content | {"checksum": checksum(content)}))
    return folder / "r.json"


def shifted(content, **changes):
    for key, change in changes.items():
        content[key] += change
    content["gap"] = abs(content["value"] - content["bound"])


def rewritten(content, old, new):
    assert old in content["problem"]["text"]
    content["problem"]["text"] = content["problem"]["text"].replace(old, new)


def bump(array, index=0, by=0.01):
    array[index] += by


def without_candidate(content):
    content.update(value=None, gap=None, point=None, solution={}, status="no_candidate")


def claiming_infeasible(content):
    without_candidate(content)
    content.update(status="infeasible", bound=None)
    content["certificate"]["weight"] = 0


TAMPERING = {
    "bound": lambda c: shifted(c, bound=1e-6),
    "bound alone": lambda c: (shifted(c, bound=1e-6), without_candidate(c)),
    "value": lambda c: shifted(c, value=-1e-6),
    "gap": lambda c: c.update(gap=0.0),
    "status": lambda c: (shifted(c, bound=-1), c.update(status="optimal")),
    "sense": lambda c: c.update(sense="maximize"),
    "continuum bound": lambda c: c.update(continuum_bound=c["bound"]),
    "infeasible": claiming_infeasible,
    "solution": lambda c: bump(c["solution"]["u"]["values"], 3),
    "solution and point": lambda c: (bump(c["solution"]["u"]["values"], 1), bump(c["point"])),
    "objective": lambda c: (without_candidate(c), rewritten(c, "0.1*", "0.0999*")),
    "parameter": lambda c: (without_candidate(c), c["problem"]["parameters"].update(k="1.001")),
    "boundary": lambda c: (without_candidate(c), rewritten(c, "1/3", "0.334")),
    "domain": lambda c: rewritten(c, "interval(0, 1)", "interval(0, 2)"),
    "mesh": lambda c: c["methods"].update(discretize="lagrange(cells = 8, bound = 2)"),
    "gram": lambda c: bump(c["certificate"]["squares"][0]["gram"][1], 4),
    "basis": lambda c: c["certificate"]["squares"][0]["basis"][1].reverse(),
    "index": lambda c: bump(c["certificate"]["squares"][0]["basis"][0][0], by=-7),
    "scale": lambda c: bump(c["certificate"]["scale"], by=-9),
    "shape": lambda c: c["certificate"]["squares"][0]["gram"].pop(),
    "kind": lambda c: c["certificate"].update(kind="arrays", arrays=[]),
    "no certificate": lambda c: c.update(certificate=None),
    "certificate of another type": lambda c: c.update(certificate=[1]),
}


@pytest.mark.parametrize("name", TAMPERING)
def test_tampering_fails_even_with_a_fresh_checksum(name, original, minorant, tmp_path):
    content = json.loads(original)
    TAMPERING[name](content)
    done = minorant("verify", sealed(content, tmp_path), "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["passed"], found["rigor"], found["bound"]) == (
        1,
        False,
        None,
        None,
    )
    assert found["failures"] and "checksum" not in done.stdout


def test_a_constraint_that_the_problem_lacks_is_of_no_use(tmp_path):
    content = document(
        mn.parse("variable a\nminimize a\nsubject to -1 <= a <= 5, a^2 <= 1/4").solve(mn.moment())
    )
    without_candidate(content)
    rewritten(content, ", a^2 <= 1/4", "")
    assert not mn.verify(sealed(content, tmp_path))


def test_any_edit_fails_by_the_checksum(original, minorant, tmp_path):
    path = tmp_path / "r.json"
    path.write_text(original)
    done = minorant("verify", path)
    assert done.exit_code == 0 and "proved" in done.stdout
    content = json.loads(original)
    bump(content["certificate"]["squares"][0]["gram"][0], by=1e-13)
    path.write_text(json.dumps(content))
    done = minorant("verify", path)
    assert done.exit_code == 1 and "checksum" in done.stdout and "proved" not in done.stdout


def test_the_order_of_unknowns_blocks_and_constraints_is_free(tmp_path):
    """As if another release had written the file."""
    content = document(mn.parse(PROVABLE["obstacle"]).solve())
    certificate, size = content["certificate"], len(content["point"])
    order = np.random.default_rng(0).permutation(size)
    renamed = np.append(np.argsort(order), -1)
    for holder, keys in (
        (content, ["point"]),
        (certificate, ["centre", "scale"]),
        (content["unknowns"], ["field", "position", "derivative"]),
    ):
        holder.update({key: [holder[key][k] for k in order] for key in keys})
    blocks = list(certificate["squares"])
    for group in certificate["inequalities"]:
        entries, last = group["entries"], group["entries"]["count"] - 1
        entries.update(
            monomial=renamed[entries["monomial"]].tolist(), row=[last - r for r in entries["row"]]
        )
        for block in group["blocks"]:
            block["constraint"] = [last - c for c in block["constraint"]]
        blocks += group["blocks"]
    for block in blocks:
        block["basis"] = renamed[block["basis"]].tolist()
        block.update({key: rows[::-1] for key, rows in block.items()})
    found = mn.verify(sealed(content, tmp_path))
    assert found.rigor == "proved" and math.isclose(found.bound, content["bound"], rel_tol=1e-9)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("format1").glob("*.json")), ids=lambda p: p.stem
)
def test_results_of_format_1_open_and_verify_for_ever(path):
    """These files were written by the first release. Never regenerate them."""
    result, found = mn.load_result(path), mn.verify(path)
    assert (found.passed, found.rigor) == (True, "proved"), found
    assert found.bound == pytest.approx(result.bound, rel=1e-9)
    assert result.plot().get_suptitle().startswith(result.status)


@pytest.mark.parametrize(
    "tamper",
    [
        lambda c: (shifted(c, bound=1e-6), without_candidate(c)),
        lambda c: shifted(c, continuum_bound=1e-3),
        lambda c: bump(c["certificate"]["coefficients"]["values"], 3),
        lambda c: (without_candidate(c), rewritten(c, "1.08", "1.081")),
    ],
)
def test_tampering_with_a_pair_energy_fails(tamper, tmp_path):
    content = document(mn.parse(PROVABLE["exponential images"]).solve(mn.grid(points=8)))
    tamper(content)
    assert not mn.verify(sealed(content, tmp_path))


def test_other_relaxations_bring_their_own_proof(tmp_path):
    result = mn.parse(PROVABLE["half lines"]).solve(mn.enhanced_sdp())
    found, content = mn.verify(result), document(result)
    assert (found.rigor, found.bound) == ("proved", result.bound)
    shifted(content, bound=1e-6)
    without_candidate(content)
    assert "the certificate gives" in mn.verify(sealed(content, tmp_path)).failures[0]


@pytest.mark.parametrize("domain", ["disk(1)", "polygon([(0, 0), (2, 0), (2, 1), (1, 1), (0, 2)])"])
def test_a_result_outlives_its_mesher(domain, monkeypatch, tmp_path):
    content = document(mn.parse(PROVABLE["disk"].replace("disk(1)", domain)).solve())
    make_mesh = method.make_mesh
    monkeypatch.setattr(method, "make_mesh", lambda d, cells, size: make_mesh(d, cells, 0.8 * size))
    found = mn.verify(sealed(content, tmp_path))
    assert found.rigor == "proved" and "stored mesh" in found.notes[0]
    rewritten(content, domain, domain.replace("1)", "1.01)"))
    assert "no mesh of this domain" in mn.verify(sealed(content, tmp_path)).failures[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(set(EXAMPLES.glob("*.mnt")) - {EXAMPLES / "swift_hohenberg_2d.mnt"}),
    ids=lambda path: path.stem,
)
def test_every_example_is_stored_redrawn_and_verified(path, tmp_path):
    result = mn.read(path).solve()
    result.save(tmp_path / "r.json")
    loaded, found = mn.load_result(tmp_path / "r.json"), mn.verify(tmp_path / "r.json")
    for each, name in ((result, "first.png"), (loaded, "second.png")):
        each.plot(tmp_path / name)
    assert (tmp_path / "first.png").read_bytes() == (tmp_path / "second.png").read_bytes()
    assert found.passed and found.bound == pytest.approx(result.bound), found
