import pytest

from tests.bench.rig import FIRST_KEY, SECOND_KEY, Bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FIRST_KEY", FIRST_KEY)
    monkeypatch.setenv("SECOND_KEY", SECOND_KEY)
    bench = Bench()
    yield bench
    bench.clear()
