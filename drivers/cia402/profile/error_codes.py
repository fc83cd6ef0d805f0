"""A drive's error codes in words."""

# Keyed by a code's leading hexadecimal digits; the longest match is used.
_ERRORS = {
    "2": "current",
    "3": "voltage",
    "4": "temperature",
    "5": "the drive's hardware",
    "6": "the drive's software",
    "632": "a parameter",
    "7": "the motor or a sensor",
    "73": "a sensor",
    "75": "communication",
    "81": "communication",
    "8100": "communication; if a CANopen SYNC was late, see driver.sync_period",
    "811": "CAN frames were lost",
    "813": "no heartbeat or data from the host; a node probably died or stalled while enabled",
    "82": "the protocol",
    "8611": "following error; check the drive's own window, 0x6065",
    "87": "synchronisation",
    "9": "an external input",
}


def is_communication_error(code: int) -> bool:
    return code >> 8 in (0x75, 0x81, 0x82, 0x87)


def may_be_a_watchdogs(code: int) -> bool:
    """Drives also use generic, software and their own codes for it."""
    return is_communication_error(code) or code >> 12 in (0x0, 0x1, 0x6, 0xF)


def error_text(code: int) -> str:
    digits = f"{code:04X}"
    known = [_ERRORS[digits[:length]] for length in (4, 3, 2, 1) if digits[:length] in _ERRORS]
    return f"error 0x{digits} ({known[0] if known else 'see its manual'})"
