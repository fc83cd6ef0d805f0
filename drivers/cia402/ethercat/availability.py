"""Whether EtherCAT can be used on this computer."""

import sys
from importlib.util import find_spec


def missing_library() -> str:
    """As a message, or empty."""
    if sys.platform != "linux":
        return "EtherCAT needs Linux; run the node there"
    if not find_spec("pysoem"):
        return (
            "EtherCAT needs pysoem; read its licence terms in docs/ethercat.md, and install it "
            "with `pip install 'sparse-ilc[ethercat]'`"
        )
    return ""
