"""One measurement's session with a node, from enabling it to disabling it."""

import math
from functools import partial

import numpy as np

from sparse_ilc.api.connection import connected
from sparse_ilc.api.log import log
from sparse_ilc.config.identify import Identification
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.identification.excitation import ExcitationLimits
from sparse_ilc.controller.identification.procedure import MeasurementError, measure
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.client import NodeError
from sparse_ilc.controller.service.held_stage import HEADING, HeldStage
from sparse_ilc.files.raw import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.wire import random_id

_FROM_EXCITATION = ("effort", "following_error", "travel")


def measure_stage(plan: Identification) -> tuple[Measurement, Array]:
    """The measurement, and each output's noise at rest. However it ends, the stage is disabled."""
    try:
        with connected(plan.node, random_id()) as connection:
            node, welcome, address = connection
            connection.require_timing(plan.file, plan.virtual_time)
            if welcome.owns_move:
                raise InputError(
                    "identify must hold the stage still, and this machine plays its own move; "
                    'leave [model] out, and `sparse-ilc run` finds one with method "auto"'
                )
            plan.check_axes(welcome.inputs, welcome.outputs)
            hertz = plan.multisine.hertz
            log.info(
                "%s",
                f"{len(hertz)} frequencies from {hertz[0]:.3g} to {hertz[-1]:.4g} Hz, in "
                f"{'virtual' if welcome.virtual_time else 'real'} time, on the node at {address}"
                + (f"\nThe loop lacks {welcome.lacking}" if welcome.lacking else ""),
            )
            missed_ticks = plan.missed_ticks if welcome.own_clock else math.inf
            with working_on("enabling the stage and measuring its noise"):
                enabled = node.enable()
            stage = HeldStage(node, enabled, missed_ticks, plan.repeats, partial(log.info, "%s"))
            for text in node.warnings():
                log.warning("%s", text)
            limits = ExcitationLimits(
                plan.largest_command(stage.command_limit), stage.error_margin()
            )
            log.info("\n%s", HEADING)
            with working_on("measuring the response"):
                measurement = measure(
                    stage, plan.multisine, limits, plan.realisations, np.random.default_rng(0)
                )
            with working_on("disabling the stage"):
                node.release(halt=False)
            return measurement, stage.noise
    except NodeError as error:
        reset = "" if isinstance(plan.node, LocalNode) else " Clear it with `sparse-ilc reset`."
        gentler = " A lower identify.amplitude may avoid it." * (error.cause in _FROM_EXCITATION)
        raise RunError(f"{error}.{reset}{gentler}" if error.latched else str(error)) from None
    except (LinkError, MeasurementError) as error:
        raise RunError(str(error)) from None
