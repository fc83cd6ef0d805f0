"""Node addresses and their authentication keys. Parsing an address opens no connection."""

import re
from dataclasses import dataclass, field
from urllib.parse import parse_qsl

from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.link import LinkError

ANY_FREE_PORT = "tcp://127.0.0.1:*"
CAN_NODES = 24

_TCP = re.compile(r"tcp://([A-Za-z0-9.-]+|\*):(\*|[0-9]{1,5})")
_CAN = re.compile(r"can://(\w+)/([^?]+)(?:\?(.*))?")
_CAN_OPTIONS = ("node", "bitrate", "data_bitrate", "sleep_after_open")
_OVER_A_NETWORK = ("udp_multicast", "socketcand")


@dataclass(frozen=True)
class Keys:
    """CURVE keys in Z85.

    `peers` is the node's key for a learner, or the allowed keys for a node.
    """

    public: bytes
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]


@dataclass(frozen=True)
class TcpAddress:
    host: str
    port: str
    keys: Keys | None = None

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"


@dataclass(frozen=True)
class CanAddress:
    text: str
    interface: str
    channel: str
    node: int
    timing: BusTiming
    sleep_after_open: int | None  # seconds that a serial adapter needs to start

    def __str__(self) -> str:
        return self.text


Address = TcpAddress | CanAddress


def parse_address(text: str, keys: Keys | None = None) -> Address:
    if match := _CAN.fullmatch(text):
        if keys:
            raise LinkError(f"{text!r} is on CAN, which has no authentication; remove the keys")
        return _can_address(text, *match.groups(""))
    match = _TCP.fullmatch(text)
    if not match or (match[2] != "*" and not 0 < int(match[2]) < 2**16):
        raise LinkError(
            f'{text!r} is not an address; write it as "tcp://127.0.0.1:5555" '
            'or "can://socketcan/can0?node=1"'
        )
    host = "127.0.0.1" if match[1] == "localhost" else match[1]
    if host != "127.0.0.1" and not keys:
        raise LinkError(
            f"{text!r} is not this computer's loopback, so it needs keys; "
            "create them with `sparse-ilc keygen`, and name them under [link] in the file"
        )
    return TcpAddress(host, match[2], keys)


def _can_address(text: str, interface: str, channel: str, query: str) -> CanAddress:
    if interface in _OVER_A_NETWORK or "://" in channel:
        raise LinkError(f"{text!r} would put CAN on a network without keys; use a tcp:// address")
    options = {}
    for key, value in parse_qsl(query, keep_blank_values=True):
        if key not in _CAN_OPTIONS or not re.fullmatch(r"[0-9]{1,9}", value):
            raise LinkError(
                f"{text!r} has {key}={value}; the options are {', '.join(_CAN_OPTIONS)}, "
                "each a whole number"
            )
        options[key] = int(value)
    timing = BusTiming(options.get("bitrate", BusTiming.bitrate), options.get("data_bitrate"))
    if options.get("node", 0) >= CAN_NODES or 0 in (timing.bitrate, timing.data_bitrate):
        raise LinkError(f"{text!r} needs a node from 0 to {CAN_NODES - 1}, and bit rates above 0")
    node, pause = options.get("node", 0), options.get("sleep_after_open")
    return CanAddress(text, interface, channel, node, timing, pause)
