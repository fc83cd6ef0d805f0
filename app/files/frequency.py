"""The unit of the frequencies in a file."""

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.frd import HERTZ_PER_RAD_S

HERTZ_PER = {"Hz": 1.0, "kHz": 1e3, "rad/s": HERTZ_PER_RAD_S}


def hertz_per_unit(place: str, stated: str | None, given: str | None) -> float:
    """`stated` is the unit that the file names, and `given` is the user's `unit` key."""
    known = {name.lower(): name for name in HERTZ_PER}
    if given is not None and given.lower() not in known:
        raise InputError(f'{place}: unit is "{given}"; give "Hz", "kHz" or "rad/s"')
    if stated and given and known[given.lower()] != stated:
        raise InputError(f"{place} says {stated}, but unit is {given}; leave unit out")
    if not (unit := stated or given):
        raise InputError(
            f"{place} does not say whether its frequencies are in Hz or rad/s; "
            'name them frequency_hz or frequency_rad_s, or give unit = "Hz" or "rad/s"'
        )
    return HERTZ_PER[known[unit.lower()]]


def stated_unit(words: list[str]) -> str | None:
    """The unit among the lower-case words of a column's or variable's name."""
    units = {"hz": "Hz", "hertz": "Hz", "khz": "kHz"}
    units |= dict.fromkeys(("rad", "rads", "radps", "radians"), "rad/s")
    return next((units[word] for word in words if word in units), None)
