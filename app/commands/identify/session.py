"""One measurement's session with a node, from enabling it to letting it go."""

import math
from collections.abc import Callable

import numpy as np

from sparse_ilc.commands.connection import connected
from sparse_ilc.commands.identify.held_stage import HEADING, HeldStage
from sparse_ilc.config.identify import Identification
from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.identification.excitation import ExcitationLimits
from sparse_ilc.controller.identification.procedure import MeasurementError, measure
from sparse_ilc.controller.service.client import NodeError
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.files.raw import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.messages import Welcome
from sparse_ilc.protocol.wire import random_id

_FROM_SHAKING = ("effort", "following_error", "travel")


def measure_stage(plan: Identification, say: Callable[[str], None]) -> tuple[Measurement, Array]:
    """The measurement, and each output's noise at rest. However it ends, the stage is let go."""
    try:
        with connected(plan.node, random_id()) as (node, welcome, address):
            _check_fit(plan, welcome)
            hertz = plan.multisine.hertz
            say(
                f"{len(hertz)} frequencies from {hertz[0]:.3g} to {hertz[-1]:.4g} Hz, in "
                f"{'virtual' if welcome.virtual_time else 'real'} time, on the node at {address}"
                + (f"\nThe loop lacks {welcome.lacking}" if welcome.lacking else "")
            )
            missed_ticks = plan.missed_ticks if welcome.own_clock else math.inf
            stage = HeldStage(node, node.enable(), missed_ticks, plan.repeats, say)
            room = ExcitationLimits(plan.largest_command(stage.command_limit), stage.error_margin())
            say(f"\n{HEADING}")
            measurement = measure(stage, plan.multisine, room, plan.draws, np.random.default_rng(0))
            node.release(halt=False)
            return measurement, stage.noise
    except NodeError as error:
        reset = "" if isinstance(plan.node, LocalNode) else " Clear it with `sparse-ilc reset`."
        gentler = " A lower identify.amplitude may avoid it." * (error.cause in _FROM_SHAKING)
        raise RunError(f"{error}.{reset}{gentler}" if error.latched else str(error)) from None
    except (LinkError, MeasurementError) as error:
        raise RunError(str(error)) from None


def _check_fit(plan: Identification, node: Welcome) -> None:
    """Before anything is energised."""
    if not math.isclose(node.sample_rate * plan.multisine.dt, 1.0):
        raise plan.file.error("sample_rate", f"must be the node's, which is {node.sample_rate:g}")
    if plan.virtual_time and not node.virtual_time:
        raise InputError(
            "--virtual-time was given, but the node runs in real time; "
            "leave the flag out, or start the node with it too"
        )
    plan.check_axes(node.inputs, node.outputs)
