import pytest

from support.ethercat_bench import EthercatBench


@pytest.fixture
def bench(monkeypatch, tmp_path):
    """Makes a bench with a driver that is connected, unless told otherwise."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    benches = []

    def make(*arguments, connect=True, **keywords):
        benches.append(EthercatBench(monkeypatch, *arguments, **keywords))
        if connect:
            benches[-1].connect()
        return benches[-1]

    yield make
    for each in reversed(benches):
        each.close()
