"""The settings of a node whose machine runs its own servo loop and its own move."""

from sparse_ilc.config.driver import feedforward_table, feeds_reference, no_feedback
from sparse_ilc.config.limits import read_trial_limits
from sparse_ilc.config.link import node_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.function import FunctionDriver
from sparse_ilc.drivers.registry import takes_reference
from sparse_ilc.drivers.trial import TrialDriver

_FOR_THE_LOOP = ("controller", "holding_effort", "settle_timeout", "cpu")


def read_trial_node(file: Table, driver: TrialDriver, *, virtual_time: bool) -> NodeSettings:
    if virtual_time:
        raise InputError(
            f"--virtual-time was given, but the machine of {file.file} plays its trials by itself; "
            "leave it out"
        )
    node, sample_rate = node_table(file), file.positive("sample_rate")
    for key in _FOR_THE_LOOP:
        if key in node:
            raise node.error(key, "has no effect, as the machine runs the servo loop; remove it")
    is_reference = feeds_reference(file)
    if is_reference and not (isinstance(driver, FunctionDriver) or takes_reference(type(driver))):
        raise feedforward_table(file).error(
            "feedforward", '"reference" is not supported by this driver; use "input"'
        )
    return NodeSettings(
        sample_rate=sample_rate,
        driver=driver,
        controller=no_feedback(driver, 1 / sample_rate),
        limits=read_trial_limits(file, driver.inputs, driver.outputs, feeds_reference=is_reference),
        settle_timeout=0.0,
        virtual_time=False,
        feeds_reference=is_reference,
    )
