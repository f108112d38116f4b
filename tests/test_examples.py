import minorant as mn


def test_swift_hohenberg_has_its_global_minimizer(examples):
    result = mn.read(examples / "swift_hohenberg.mnt").solve()
    assert result.status == "optimal"
    assert abs(result.value + 35.2360012) < 1e-6
