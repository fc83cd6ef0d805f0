"""Coverage-guided fuzzing of the decoder and of the gate behind it: `make fuzz`."""

import sys
import warnings
import zlib
from itertools import count
from pathlib import Path

import atheris
import msgpack
import numpy as np

with atheris.instrument_imports(include=["sparse_ilc.protocol", "sparse_ilc.controller.node"]):
    from sparse_ilc.controller.node.gate import Gate
    from sparse_ilc.protocol import messages as m
    from sparse_ilc.protocol.codec import decode, encode
    from sparse_ilc.protocol.signals import unpack_signal
    from sparse_ilc.protocol.wire import ProtocolError

from support.messages import EXAMPLES
from support.nodes import LoggingMachine, node_settings

SETTINGS = node_settings(effort=10.0)
RAMP = np.arange(9.0)[:, None] / 16


def as_frame(data):
    """With a right CRC, or nothing would get past that. The first byte picks what the rest is."""
    kind, rest = data[0], data[1:]
    if kind % 2 and len(rest) > 4:  # one track, whose parts a fuzzer would take long to find
        gaps = list(rest[4 : 4 + rest[3] % 8])
        signal = [rest[0], [[rest[1] % 7, rest[2] % 4, gaps, rest[4 + len(gaps) :]]]]
        unpack_signal(signal)
        fields = [signal, [1, [[1, 0, [], b""]]]] if kind % 4 == 1 else [0, 0, signal]
        body = msgpack.packb([1, 3 if kind % 4 == 1 else 4, 1, 9, fields, bytes(4)])[:-4]
    else:
        body = b"\x96\x01" + rest + b"\xc4\x04"
    return body + zlib.crc32(body).to_bytes(4, "big")


def check(data):
    try:
        envelope = decode(as_frame(data or b"\0"))
    except ProtocolError:
        return
    frame = encode(envelope)
    assert encode(decode(frame)) == frame
    machine = LoggingMachine()
    gate = Gate(SETTINGS, machine, count(1).__next__)
    for number, message in enumerate([m.Hello(1, 1), m.Enable(), m.Task(RAMP, RAMP[:1])]):
        gate.receive(m.Envelope(min(number, 1), number, message), 0.0)
        gate.complete(m.Enabled(*[RAMP[:1]] * 5))
    if reply := gate.receive(envelope, 0.0):
        decode(encode(reply))
    assert not any(action.startswith("play") for action in machine.log)  # no command was loaded


warnings.simplefilter("error")
corpus = Path(__file__).parents[1] / "build" / "fuzz"
corpus.mkdir(parents=True, exist_ok=True)
for example in EXAMPLES:
    seed = encode(m.Envelope(1, 9, example))[2:-6]
    (corpus / type(example).__name__).write_bytes(b"\0" + seed)
atheris.Setup([*sys.argv, "-max_len=200", f"-artifact_prefix={corpus}-", str(corpus)], check)
atheris.Fuzz()
