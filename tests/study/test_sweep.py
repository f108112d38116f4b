import contextlib
import csv
import dataclasses
import importlib.util
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import threadpoolctl

import minorant as mn
from minorant import extend
from minorant.core import registry as methods
from minorant.study.sweep import run as running
from minorant.study.sweep.grid import Grid
from minorant.study.sweep.ledger import sole_writer

# The least value is -(p/2)^2 / q, at a = p / (2 q). With q = 0 the text cannot be read.
PARABOLA = "param p = 1, q = 1\nvariable a\nminimize q*a^2 - p*a*q/q  # a parabola\n"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and locks")


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "parabola.mnt").write_text(PARABOLA)
    return path


@pytest.fixture
def table(tmp_path):
    return tmp_path / "table.csv"


@pytest.fixture
def solved(monkeypatch):
    """Solves in this process, which saves starting workers, and lists the points."""
    seen = []

    def solve_here(job, _pickled, points, _count):
        for point in points:
            seen.append(tuple(value.text for value in point))
            yield job.solve(point)

    monkeypatch.setattr(running, "solve_locally", solve_here)
    return seen


def rows_of(table):
    return list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_grid_values_are_exact():
    (thirds, listed) = Grid({"a": "0:1:4", "b": "0.1, max(1, 2), sqrt(2)"}).axes
    assert [value.text for value in thirds] == ["0", "1/3", "2/3", "1"]
    assert [value.number for value in listed] == [0.1, 2, 2**0.5]


def test_values_match_the_closed_form_and_a_failed_point_ends_nothing(file, table, solved):
    swept = mn.sweep(file, {"p": np.linspace(1, 3, 3), "q": [2, 0, 1]}, output=table)
    p, q = np.array([[1], [2], [3]]), np.array([2, np.nan, 1])
    np.testing.assert_allclose(swept.array("value"), -(p**2) / (4 * q), 1e-9)
    np.testing.assert_allclose(swept.array("a"), p / (2 * q), 1e-6)
    assert (swept[1]["status"], swept[1]["reason"][:7]) == ("failed", "line 3:")
    assert [(row["p"], row["q"]) for row in rows_of(table)] == solved
    assert "9 points: 6 optimal, 3 failed" in repr(swept)
    assert "6 optimal" in swept._repr_html_()


def test_only_what_is_missing_or_failed_is_solved_and_no_row_is_lost(file, table, solved):
    mn.sweep(file, {"q": "0:2:3"}, output=table)
    before = rows_of(table)
    file.write_text("# a new comment\n\n" + PARABOLA.replace("# a parabola", ""))
    finer = mn.sweep(mn.read(file), {"q": "0:1:3"}, output=table)
    assert solved[3:] == [("0",), ("1/2",)]
    assert [row["q"] for row in finer] == [0, 0.5, 1]
    assert rows_of(table)[2:] == before[1:]


def test_a_table_cut_anywhere_in_its_last_row_resumes(file, table, solved):
    mn.sweep(file, {"p": [1, 2]}, output=table)
    whole = table.read_bytes()
    start = whole.rindex(b"\n", 0, -1) + 1
    for end in [*range(start, len(whole), 17), len(whole) - 1]:
        table.write_bytes(whole[:end])
        solved.clear()
        assert mn.sweep(file, {"p": [1, 2]}, output=table)[1]["value"] == pytest.approx(-1)
        assert (solved, len(rows_of(table))) == ([("2",)], 2)
        assert table.read_bytes().startswith(whole[:start])


@pytest.mark.parametrize(
    "change",
    [
        {"problem": mn.parse(PARABOLA.replace("a^2", "a^4"))},
        {"params": {"q": 2}},
        {"vary": {"q": [1]}},
        {"seed": 1},
    ],
)
def test_a_table_from_another_problem_is_left_alone(file, table, solved, change):
    call = {"problem": file, "vary": {"p": [1]}, "output": table}
    mn.sweep(**call)
    for content in (table.read_bytes(), table.read_bytes().rstrip()):
        table.write_bytes(content)
        with pytest.raises(mn.InputError, match="another problem"):
            mn.sweep(**call | change)
        assert table.read_bytes() == content


def test_changed_data_make_another_problem(file, table, solved):
    file.write_text('param p = 1\nvariable a\nminimize a^2 + interp(p, "data.csv")')
    file.with_name("data.csv").write_text("0,0\n2,4\n")
    assert mn.sweep(file, {"p": [1]}, output=table)[0]["value"] == pytest.approx(2)
    file.with_name("data.csv").write_text("0,0\n2,6\n")
    with pytest.raises(mn.InputError, match="another problem"):
        mn.sweep(file, {"p": [1]}, output=table)


def test_a_function_is_known_by_the_problems_that_it_makes(table, solved):
    a = mn.variable("a")
    for values in ([1], [1, 2]):
        mn.sweep(lambda p: mn.minimize((a - p) ** 2), {"p": values}, output=table)
    assert solved == [("1",), ("2",)]
    for values in ([1, 3], [3]):
        with pytest.raises(mn.InputError, match="another problem"):
            mn.sweep(lambda p: mn.minimize((a + p) ** 2), {"p": values}, output=table)


@pytest.mark.parametrize("content", [b"p,value\n1,2\n", b"notes", b"\x89PNG\r\n\0\xff", b"\n"])
def test_other_files_are_left_alone(file, table, content):
    table.write_bytes(content)
    with pytest.raises(mn.InputError, match="not the table of a sweep"):
        mn.sweep(file, {"p": [1]}, output=table)
    assert table.read_bytes() == content


@posix
def test_two_sweeps_cannot_share_a_table(file, table):
    with sole_writer(table), pytest.raises(mn.InputError, match="another sweep"):
        mn.sweep(file, {"p": [1]}, output=table)
    assert list(table.parent.iterdir()) == [file]


def test_methods_follow_the_parameters_and_names_do_not_clash(minorant, file, table, solved):
    file.write_text("param value = 1\nvariable a\nminimize a^2 - 5")
    options = ["--vary", "value=1,2", "--relax", "moment(order = value)", "--json"]
    rows = json.loads(minorant("sweep", file, "--output", table, *options).stdout)
    assert [(row["param.value"], row["details.order"]) for row in rows] == [(1, 1), (2, 2)]
    assert rows[0]["value"] == pytest.approx(-5)


def test_plots_follow_the_numbers(file, tmp_path, solved):
    plane = mn.sweep(file, {"p": [2, 1, 3], "q": [1, 0]})
    (cells,) = plane.plot(tmp_path / "map.png").axes[0].collections
    np.testing.assert_allclose(cells.get_array()[1], [-0.25, -1, -2.25])
    (legend,) = plane.plot(tmp_path / "words.png", show="status").legends
    assert [text.get_text() for text in legend.texts] == ["failed", "optimal", "not shown optimal"]
    line = mn.sweep(file, {"q": [1], "p": [2, 1]}).plot(show="a").axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata(), [[1, 0.5], [2, 1]], 1e-6)
    with pytest.raises(mn.InputError, match="Did you mean"):
        plane.plot(show="valeu")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "P=0:1:3"], 'Did you mean "p"'),
        (["--vary", "p"], "START:STOP:COUNT"),
        (["--vary", "p=0:1"], "START:STOP:COUNT"),
        (["--vary", "p=0:1:0.1"], "not a step"),
        (["--vary", "p=0:1:1e12"], "at most"),
        (["--vary", "p=1,1.0"], "twice"),
        (["--vary", "p=1", "--set", "p=2"], "both set and varied"),
        (["--vary", "p=1", "--relax", "momnet"], "Did you mean"),
        (["--vary", "p=1", "--solver", "clarabell"], "Did you mean"),
        (["--vary", "p=1", "--workers", "0"], "workers"),
        (["--vary", "p=1", "--workers", "1", "--scheduler", "127.0.0.1:1"], "not both"),
        (["--vary", "p=1", "--show", "value"], "--plot"),
    ],
)
def test_refusals_come_before_any_work(minorant, file, table, arguments, message):
    done = minorant("sweep", file, "--output", table, *arguments)
    assert (done.exit_code, message in done.stderr, table.exists()) == (2, True, False)


@pytest.mark.slow
def test_workers_have_one_thread_and_a_crash_costs_only_its_point(monkeypatch, tmp_path):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    mark = tmp_path / "crashed once"

    def problem(p):
        print("what a point prints is not an answer")
        if p == 1 or (p == 2 and not mark.exists()):
            mark.touch() if p == 2 else None
            os._exit(3)
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return mn.minimize(mn.variable("a") ** 2 + threads)

    swept = mn.sweep(problem, {"p": range(4)}, workers=2)
    np.testing.assert_allclose(swept.array("value"), [1, np.nan, 1, 1])
    assert "ended with status 3" in swept[1]["reason"]


@pytest.mark.slow
def test_a_method_from_a_notebook_goes_with_the_job(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Seven(extend.Recovery):
        name = "seven"
        forms = (extend.PolynomialForm,)

        def recover(self, solved):
            return extend.Candidate(np.array([7.0]))

    methods.load()
    monkeypatch.setitem(methods._registry["recover"], "seven", Seven)
    (row,) = mn.sweep(mn.parse(PARABOLA + "relax moment\nrecover seven"), {"p": [1]})
    assert row["value"] == 42, row["reason"]


@posix
@pytest.mark.parametrize("stop", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_stopped_command_leaves_no_worker_and_resumes(minorant, file, table, solved, stop):
    arguments = ["sweep", file, "--vary", "p=1:100:100", "--output", table, "--workers", "1"]
    command = [sys.executable, "-m", "minorant", *arguments]
    # A shell starts background jobs with interrupts ignored, and that would be inherited.
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **heed) as process:
        wait_until(lambda: table.exists() and len(rows_of(table)) > 2)
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.stderr.read()  # the worker holds this pipe until it ends
    assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[stop]
    with contextlib.suppress(psutil.NoSuchProcess):
        wait_until(lambda: worker.status() == psutil.STATUS_ZOMBIE)
    kept = rows_of(table)
    assert minorant(*arguments).exit_code == 0
    assert len(kept) + len(solved) == 100
    assert rows_of(table)[: len(kept)] == kept
    assert sorted(table.parent.iterdir()) == [file, table]


@posix
@pytest.mark.skipif(not importlib.util.find_spec("distributed"), reason="needs minorant[dask]")
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_finishes(table, tmp_path):
    from distributed import Client

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", contact]
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
        stack.callback(process.kill)
        return process

    contact, mark = tmp_path / "scheduler.json", tmp_path / "lost"
    with contextlib.ExitStack() as stack:
        start("scheduler", "--port", "0")
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
        workers = [start("worker", *options) for _ in range(2)]
        ids = [worker.pid for worker in workers]
        with Client(scheduler_file=str(contact), timeout=300) as client:
            client.wait_for_workers(2, timeout=300)
            address = client.scheduler.address

        def problem(p):
            if p == 3 and not mark.exists() and os.getppid() in ids:
                mark.touch()
                os.kill(os.getppid(), signal.SIGKILL)
            return mn.parse(PARABOLA, {"q": p})

        swept = mn.sweep(problem, {"p": range(9)}, scheduler=address, output=table)
        assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]
    np.testing.assert_allclose(swept.array("value"), [np.nan, *(-0.25 / np.arange(1, 9))], 1e-9)
    assert len(rows_of(table)) == 9


def test_a_malformed_address_is_refused(file):
    pytest.importorskip("distributed")
    with pytest.raises(mn.InputError, match="cannot reach"):
        mn.sweep(file, {"p": [1]}, scheduler="nonsense://127.0.0.1")


def test_without_dask_the_remedy_is_named(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mn.InputError, match=r"minorant\[dask\]"):
        mn.sweep(file, {"p": [1]}, scheduler="tcp://127.0.0.1:8786")


PITCHFORK = "param r = 1\nvariable a\nminimize a^4/4 - r*a^2/2\n"
# As the first release wrote it, less most of its details.
OLD_TABLE = (
    "r,status,value,bound,continuum_bound,gap,rigor,sense,solution.a,details.iterations,seconds,"
    "discretize,relax,recover,reason,warnings,point,fingerprint\n"
    "1,optimal,-0.25,-0.2500000000597178,,5.971778627156255e-11,checked,minimize,-1.0,7,1.9173,"
    'exact,"moment(order = 2, sparsity = chordal)",polish,,,r=1,p0c20adbbaccb1c0\n'
)


def test_a_table_of_the_first_release_resumes(table):
    table.write_text(OLD_TABLE)
    rows = mn.sweep(mn.parse(PITCHFORK), {"r": [1, 4]}, output=table, workers=1, progress=False)
    assert rows[0]["seconds"] == 1.9173
    assert rows.array("value") == pytest.approx([-0.25, -4])
    assert np.isnan(rows.array("enclosure")[0]).all()
    for later in ({"gap": 1e-3}, {"record": "a"}):
        with pytest.raises(mn.InputError, match="will not be overwritten"):
            mn.sweep(mn.parse(PITCHFORK), {"r": [1]}, output=table, progress=False, **later)


def test_a_bifurcation_diagram_is_one_command(minorant, tmp_path, table):
    (file := tmp_path / "well.mnt").write_text("""param r = 1
        domain x in interval(0, 2)
        field u
        let mean(f) = integral(f)/2
        minimize integral(u'^2 + u^4/4 - r*u^2/2)
        discretize lagrange(cells = 2, bound = 3)""")
    records = "--record", "size = mean(u^2)", "--record", "[u(1)^2, r]"
    options = "--vary", "r=-1,1,4", "--workers", 1, "--gap", 1e-3, "--output", table, "--json"
    rows = json.loads(minorant("sweep", file, *options, *records).stdout)
    assert [row["size"] for row in rows] == pytest.approx([0, 1, 4], abs=1e-5)
    assert [row["[u(1)^2, r][0]"] for row in rows] == pytest.approx([0, 1, 4], abs=1e-5)
    assert {row["details.relative_gap"] for row in rows} == {1e-3}


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("integral(w^2)", 'name "w" is unknown'),
        ("u'", "function of position"),
        ("value = u(0)", 'column "value" already'),
    ],
)
def test_recorded_expressions_are_checked_before_the_start(record, message, table):
    problem = mn.parse("param r = 1\ndomain x in interval(0, 1)\nfield u\nminimize integral(u^2)/r")
    with pytest.raises(mn.InputError, match=message):
        mn.sweep(problem, {"r": [0, 1]}, record=[record], output=table)
    assert not table.exists()
