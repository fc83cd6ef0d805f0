"""The fault campaign, on each link and machine. `make campaign` injects 1000 faults into each."""

import os
from contextlib import closing

import numpy as np
import pytest

from support.campaign import Campaign, CanTransport, SimulatedMachine, ZmqTransport
from support.drive_machine import DriveMachine

FAULTS = int(os.environ.get("SPARSE_ILC_FAULTS", "80"))

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


@pytest.mark.long
@pytest.mark.parametrize(
    ("new_transport", "new_machine"),
    [
        pytest.param(ZmqTransport, SimulatedMachine, id="zmq"),
        pytest.param(CanTransport, SimulatedMachine, id="can"),
        pytest.param(ZmqTransport, DriveMachine, id="zmq-drive"),
        pytest.param(CanTransport, DriveMachine, id="can-drive"),
    ],
)
def test_no_fault_moves_the_stage_unasked_exceeds_a_limit_or_loses_a_trial(
    tmp_path, new_transport, new_machine
):
    with closing(new_transport()) as transport, closing(new_machine()) as machine:
        campaign = Campaign(transport, machine, FAULTS, seed=1)
        stored, witness = campaign.run(tmp_path), machine.witness
    print(
        dict(campaign.injected),
        dict(campaign.endings),
        f"{len(stored)} trials, {witness.scans.value} scans",
        sep="\n",
    )
    assert [trial["trial"] for trial in stored] == list(range(campaign.trials))
    assert witness.scans.value <= campaign.allowed
    assert 0 < witness.peak.value <= machine.effort
    assert machine.travel[0] <= witness.extent[0] < witness.extent[1] <= machine.travel[1]
    for trial in stored:  # each error belongs to its command, and is one that the node sent
        assert machine.explains(trial["command"], trial["error"])
        assert np.array_equal(trial["error"], campaign.traces[trial["trial"]])
    assert campaign.failures <= campaign.excusable_failures
