"""The script that runs in a new network namespace, and keeps it alive for a rig.

It makes a veth pair, and sends a raw socket on the slaves' end through its standard input. When
that closes it ends, and the kernel removes the namespace.
"""

import socket
import subprocess
import sys


def _main(masters: str, slaves: str, ethertype: int) -> None:
    commands = [f"link add {masters} type veth peer name {slaves}"]
    for name in (masters, slaves):
        commands += [f"link set {name} addrgenmode none", f"link set {name} up"]  # no IPv6 traffic
    script = "\n".join([*commands, "link set lo up"])
    if subprocess.run(["ip", "-batch", "-"], input=script, text=True, check=False).returncode:
        return
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw, socket.socket(fileno=0) as rig:
        raw.bind((slaves, ethertype))
        socket.send_fds(rig, [b"."], [raw.fileno()])
        rig.recv(1)


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
