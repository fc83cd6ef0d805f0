import pytest

from support.linuxcnc import running_machine


@pytest.fixture
def machine():
    with running_machine() as started:
        yield started
