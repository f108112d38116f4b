import csv
import dataclasses
import json
import math

import numpy as np
import pytest

import minorant as mn
from minorant import extend
from minorant.core import registry as methods

ORDERS = ["--relax", "moment(order = 1)", "--relax", "moment(order = 2)"]
STRING = (
    "domain x in interval(0, 1)\nfield u\nminimize integral(diff(u, x)^2/2 - u)\nboundary u = 0"
)
MARKUP = r"=<b>$\input{x}_1$ & 5%"


@dataclasses.dataclass(frozen=True)
class Faulty(extend.Relaxation):
    """Raises `error` in its solve, or claims `claim` without looking."""

    name = "faulty"
    form = extend.PolynomialForm
    claim: float | None = None
    error: BaseException | None = None

    def relax(self, form):
        if isinstance(self.error, extend.InputError):
            raise self.error
        return Claim(self)


class Claim(extend.Relaxed):
    cvxpy = None

    def __init__(self, method):
        self.method = method

    def solve(self, settings):
        if self.method.error:
            raise self.method.error
        return extend.Outcome(certificate=(), point=np.array([1.0]))

    def check(self, certificate):
        return extend.Bound(self.method.claim)

    def describe(self):
        return MARKUP


@pytest.fixture
def file(examples):
    return examples / "three_minimizers.mnt"


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_each_gap_is_to_the_best_candidate_of_any_row(sense, sign):
    problem = mn.parse(f"variable a\n{sense} {sign}*(a^3 - 3*a)\nsubject to -3 <= a <= 3")
    table = mn.compare(problem, [Faulty(-20), mn.moment(order=2)], mn.first_moments())
    assert [result.value for result in table] == pytest.approx([-2 * sign, -18 * sign], abs=1e-5)
    assert [row.gap_to_best for row in table.standings] == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize("claim", [-2.0, math.inf])
def test_a_claim_that_another_row_refutes_is_withdrawn(claim):
    problem = mn.parse("variable a\nminimize a^3 - 3*a\nsubject to -3 <= a <= 3")
    wrong, right = mn.compare(problem, Faulty(claim), mn.moment(order=2), mn.first_moments())
    assert (wrong.status, wrong.bound, wrong.gap) == ("no_bound", None, None)
    assert "refutes" in wrong.reason
    assert right.bound == pytest.approx(-18)


def test_meshes_are_separate_problems(tmp_path):
    meshes = [mn.lagrange(cells=n, bound=1) for n in (2, 4)]
    table = mn.compare(mn.parse(STRING), meshes, [mn.moment(order=1), mn.moment(order=2)])
    energies = [-(1 - 1 / n**2) / 24 for n in (2, 2, 4, 4)]
    assert [row.problem for row in table.standings] == [1, 1, 2, 2]
    assert [row.best_value for row in table.standings] == pytest.approx(energies)
    # The coarse mesh's bound lies above the fine mesh's value, and is right all the same.
    assert [result.bound for result in table] == pytest.approx(energies, abs=1e-7)
    for shown in (repr(table), table.to_latex(), table._repr_html_()):
        assert "2 different discretized problems" in shown
    assert "different" in table.plot(tmp_path / "meshes.png").get_suptitle()


def test_young_measures_pose_another_problem_on_the_same_mesh():
    problem = mn.parse(STRING.replace("diff(u, x)^2/2 - u", "(diff(u, x)^2 - 1)^2 + u^2"))
    rows = [mn.moment(order=2), mn.young(), mn.occupation()]
    table = mn.compare(problem, mn.lagrange(cells=2, bound=1), rows)
    assert [row.problem for row in table.standings] == [1, 2, 2]
    assert table[0].bound > 0.08 > 1e-6 > table[1].value


def test_rows_go_on_after_a_failure_and_its_text_stays_text(file, tmp_path):
    rows = [Faulty(error=extend.NotApplicable(MARKUP)), Faulty(error=mn.MinorantError(MARKUP))]
    table = mn.compare(mn.read(file), rows, Faulty(error=ZeroDivisionError()), mn.moment(order=2))
    assert [r.status for r in table] == ["not_applicable", "failed", "failed", "optimal"]
    assert MARKUP in repr(table)
    assert "<b>" not in table._repr_html_()
    assert r"\input" not in table.to_latex()
    assert list(csv.DictReader(table.to_csv().splitlines()))[1]["reason"] == f"'{MARKUP}"
    labels = table.plot(tmp_path / "odd.png").axes[0].get_yticklabels()
    assert not any(label.get_parse_math() for label in labels)


def test_an_interrupt_ends_the_comparison(file):
    with pytest.raises(KeyboardInterrupt):
        mn.compare(mn.read(file), Faulty(error=KeyboardInterrupt()), mn.moment())


def test_without_a_relaxation_each_that_applies_and_fits_runs(file, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Huge(Faulty):
        name = "huge"

        def relax(self, form):
            raise extend.TooLarge("it needs 9 TB")

    methods.load()
    monkeypatch.setitem(methods._registry["relax"], "huge", Huge)
    table = mn.compare(mn.read(file))
    names = [result.methods.relax for result in table]
    assert any(name.startswith("moment(order = 2") for name in names)
    assert not {"failed", "not_applicable"} & {result.status for result in table}
    assert "huge was left out: it needs 9 TB" in repr(table)


def test_the_files_recovery_rule_bars_no_row():
    problem = mn.parse("variable a\nminimize a^2\nrecover hull_function")
    assert mn.compare(problem, mn.moment())[0].status == "optimal"
    assert mn.compare(problem, mn.moment(), problem.methods)[0].status == "not_applicable"


def test_a_problem_that_nothing_takes_says_why():
    (row,) = mn.compare(mn.parse("variable a\nminimize exp(a) - a"))
    assert (row.status, row.value) == ("no_bound", pytest.approx(1))
    assert "No relaxation applies" in row.reason


def test_the_size_is_that_of_the_order_that_gave_the_bound(file):
    table = mn.compare(mn.read(file), mn.moment(), mn.moment(order=2), mn.moment(order=1))
    automatic, second, first = (row.size for row in table.standings)
    assert automatic == second != first


def test_the_command_writes_every_format(minorant, file, tmp_path):
    rows = json.loads(minorant("compare", file, *ORDERS, "--json").stdout)
    assert [row["bound"] for row in rows] == pytest.approx([-3, -2], abs=1e-5)
    assert rows[0]["comparison"]["gap_to_best"] == pytest.approx(1, abs=1e-5)
    table, picture = tmp_path / "t.csv", tmp_path / "t.svg"
    done = minorant(
        "compare", file, *ORDERS, "--format=latex", "--output", table, "--plot", picture
    )
    assert done.stdout.splitlines()[1].startswith(r"\begin{tabular}")
    stored = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["bound"]) for row in stored] == [row["bound"] for row in rows]
    assert picture.stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--relax", "momnet"], "Did you mean"),
        (["--solver", "clarabell"], "Did you mean"),
        (["--output", "table.xlsx"], "format"),
        (["--json", "--format", "csv"], "contradicts"),
        (["--time-limit", "-1"], "time limit"),
    ],
)
def test_refusals(minorant, file, arguments, message):
    done = minorant("compare", file, *arguments)
    assert (done.exit_code, message in done.stderr) == (2, True)
