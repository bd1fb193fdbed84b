import pytest

from tests.bench.rig import FIRST_KEY, SECOND_KEY, Bench


@pytest.fixture
def any_bench(tmp_path, monkeypatch):
    """Three devices, whatever the sizes of their tables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FIRST_KEY", FIRST_KEY)
    monkeypatch.setenv("SECOND_KEY", SECOND_KEY)
    bench = Bench()
    yield bench
    bench.clear()


@pytest.fixture
def bench(any_bench):
    if min(sizes.addresses for sizes in any_bench.sizes.values()) < 15:
        pytest.skip("a device of the bench has fewer than 15 address entries")
    return any_bench
