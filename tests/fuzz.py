"""Coverage-guided fuzzing of the decoder and of the gate behind it: `make fuzz`."""

import sys
import warnings
import zlib
from dataclasses import replace
from itertools import count
from pathlib import Path

import atheris
import msgpack
import numpy as np

with atheris.instrument_imports(include=["sparse_ilc.protocol", "sparse_ilc.controller.node"]):
    from sparse_ilc.controller.node.gate import Gate
    from sparse_ilc.protocol import messages as m
    from sparse_ilc.protocol.codec import decode, encode
    from sparse_ilc.protocol.signals import pack_signal, unpack_signal
    from sparse_ilc.protocol.wavelets import pack_expansion
    from sparse_ilc.protocol.wire import Extension, ProtocolError

from support import page_decoder
from support.messages import EXAMPLES, EXPANSION
from support.nodes import LoggingMachine, node_settings

SETTINGS = node_settings(effort=10.0)
RAMP = np.arange(9.0)[:, None] / 16
TAPS, STEP = pack_signal(RAMP[1:7]), pack_signal(RAMP[1:2])


def as_frame(data):
    """With a right CRC, or nothing would get past that. The first byte picks what the rest is."""
    kind, rest = data[0], data[1:]
    if kind % 2 and len(rest) > 4:  # one track, whose parts a fuzzer would take long to find
        split = 4 + rest[3] % 8
        value_format, gaps = rest[2] % 5, list(rest[4:split])
        if value_format == 3 and gaps:
            gaps = [rest[3] // 8, bytes(gaps)]
        signal = [rest[0], [[rest[1] % 7, value_format, gaps, rest[split:]]]]
        assert unpack_signal(signal).T.tolist() == page_decoder.signal(signal)
        if kind % 8 == 7:  # as an expansion's coefficients
            signal = [rest[0] - kind // 64, signal, kind // 8 % 8, TAPS, STEP]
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
    for extensions in (Extension.NONE, Extension.ALL):
        frame = encode(replace(envelope, extensions=extensions))
        assert encode(replace(decode(frame), extensions=extensions)) == frame
    machine = LoggingMachine()
    gate = Gate(SETTINGS, machine, count(1).__next__)
    for number, message in enumerate([m.Hello(1, 1, 3), m.Enable(), m.Task(RAMP, RAMP[:1])]):
        gate.receive(m.Envelope(min(number, 1), number, message), 0.0)
        gate.complete(m.Enabled(*[RAMP[:1]] * 5))
    if reply := gate.receive(envelope, 0.0):
        decode(encode(reply))
    assert not any(action.startswith("play") for action in machine.log)  # no command was loaded


warnings.simplefilter("error")
corpus = Path(__file__).parents[1] / "build" / "fuzz"
corpus.mkdir(parents=True, exist_ok=True)
seeds = [b"\0" + encode(m.Envelope(1, 9, example))[2:-6] for example in EXAMPLES]
seeds.append(b"\0" + msgpack.packb([4, 1, 9, [0, 0, pack_expansion(EXPANSION, Extension.ALL)]])[1:])
for kind in (1, 3, 23):  # a Rice code in a task, in a command and in an expansion
    seeds.append(bytes([kind, 12, 0, 3, 0]) + bytes.fromhex("e6ff0d002052485b32e1"))
for number, seed in enumerate(seeds):
    (corpus / f"seed{number}").write_bytes(seed)
atheris.Setup([*sys.argv, "-max_len=200", f"-artifact_prefix={corpus}-", str(corpus)], check)
atheris.Fuzz()
