import os
from pathlib import Path

# Before NumPy loads: the test workers already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# On a busy computer any step may be slow, and tests count what is printed.
os.environ.setdefault("SPARSE_ILC_PROGRESS", "0")

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support.comparing")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("SPARSE_ILC_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    """Keeps the records of drive restarts out of the user's home, also in child processes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("STATE_DIRECTORY", raising=False)
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture
def data():
    """Gives a folder of outside data by name, or skips the test."""

    def folder(name):
        if not (DATA / name).is_dir():
            pytest.skip(f"outside data {name!r} is absent; set SPARSE_ILC_DATA to its parent")
        return DATA / name

    return folder
