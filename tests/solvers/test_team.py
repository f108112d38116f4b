import pytest
from threadpoolctl import threadpool_limits

from minorant.solvers import team


def counts():
    return {library["num_threads"] for library in team._blas().info()}


def test_limits_nest_and_leave_the_users_own_setting(monkeypatch):
    monkeypatch.setattr(team.os, "cpu_count", lambda: 4)
    monkeypatch.setattr(team._LOAD, "others", lambda: 0.0)
    with threadpool_limits(3):
        with team.blas_threads(1):
            assert (counts(), team.cores()) == ({1}, 3)
            with team.blas_threads(team.cores()):
                assert counts() == {3}
            monkeypatch.setattr(team._LOAD, "others", lambda: 2.0)
            with team.blas_threads(team.cores()):
                assert counts() == {2}
            assert counts() == {1}
        assert counts() == {3}


def test_a_blas_without_threads_does_not_limit_the_others(monkeypatch):
    pytest.importorskip("scs")  # its wheel brings one
    monkeypatch.setattr(team, "_blas", team._blas.__wrapped__)
    monkeypatch.setattr(team.os, "cpu_count", lambda: 4)
    with threadpool_limits(3):
        assert team.cores() == 3
