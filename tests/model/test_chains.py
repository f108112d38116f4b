import pickle

import numpy as np
import pytest

import minorant as mn
from minorant.model.numeric import evaluate

x = mn.chain("x", 0.375)


def test_parabolas_is_the_lowest_of_all_copies():
    random = np.random.default_rng(0)
    places = random.uniform(-3, 3, 500)
    for count in (1, 2, 30):
        centres, heights = random.uniform(-2, 2, count), random.normal(size=count) / 30
        away = places[:, None, None] - centres[:, None] - np.arange(-6, 7)
        lowest = (0.7 / 2 * away**2 + heights[:, None]).min(axis=(1, 2))
        found = evaluate(mn.parabolas(x, 0.7, centres, heights), {x: places})
        assert found == pytest.approx(lowest, abs=1e-14)
    assert float(mn.parabolas(0.75, 2, [0])) == 1 / 16


def test_an_energy_survives_pickling():
    energy = mn.per_particle((mn.next(x) - x) ** 2 + mn.parabolas(x, 1, [0, 0.3], [0, 0.1]))
    assert pickle.loads(pickle.dumps(energy)) == energy
    assert energy != energy.subs(mn.parabolas(x, 1, [0, 0.3], [0, 0.1]), mn.parabolas(x, 1, [0]))


@pytest.mark.parametrize(
    "text", ["0,0\n0.3,0.004\n", "centre;height\n0;0\n0,3;0,004\n", "height,center\n0,0\n0.004,0.3"]
)
def test_a_table_is_the_same_as_lists(text, tmp_path):
    (tmp_path / "wells.csv").write_text(text)
    from_table = mn.parabolas(x, 1, table=tmp_path / "wells.csv")
    assert from_table == mn.parabolas(x, 1, [0, 0.3], [0, 0.004])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            "parabolas(x, curvature = 1, centres = [0, 0.5], heights = [0])",
            "unequal lengths, 2 and 1",
        ),
        ("parabolas(x, curvature = 0, centres = [0])", "curvature must be positive"),
        ("parabolas(x, curvature = -1, centres = [0])", "curvature must be positive"),
        ("parabolas(x, curvature = x, centres = [0])", "curvature must be a finite"),
        ("parabolas(x, centres = [0])", "curvature"),
        ("parabolas(x, curvature = 1)", "either lists"),
        ('parabolas(x, curvature = 1, heights = [0], table = "a.csv")', "not both"),
        ("parabolas(x, curvature = 1, centres = 0)", "must be a list"),
        ("parabolas(x, curvature = 1, centres = [x])", "each of the centres"),
        ('parabolas(x, curvature = 1, centres = "a.csv")', "write table ="),
        ("parabolas(x, curvature = 1, table = [0])", "file's name"),
        ("next(2)", "next needs a chain"),
    ],
)
def test_bad_calls_are_refused_at_their_place(call, cause):
    with pytest.raises(mn.InputError, match=cause) as refusal:
        mn.parse(f"chain x with spacing 1/2\nlet V = {call}\nminimize per_particle(V)")
    assert refusal.value.location.line == 2


def test_a_mean_needs_a_chain():
    with pytest.raises(mn.InputError, match="per_particle needs a chain"):
        mn.per_particle(mn.variable("a") ** 2)


def test_no_centres_are_refused():
    with pytest.raises(mn.InputError, match="empty"):
        mn.parabolas(x, 1, [], [])
