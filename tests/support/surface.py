"""Everything that a user's program may name, as lines of text."""

import argparse
import dataclasses
import inspect
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import sparse_ilc
from sparse_ilc import drivers
from sparse_ilc.api.demo import demo_experiment
from sparse_ilc.cli import build_parser
from sparse_ilc.config.check import read_machine
from sparse_ilc.config.experiment import read_experiment, read_problem
from sparse_ilc.config.identify import read_identification
from sparse_ilc.config.link import nodes_own_address
from sparse_ilc.config.table import Table
from sparse_ilc.config.tune import read_tune_config
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.learning.options import KEYWORDS
from sparse_ilc.drivers.contract import DriverContract
from sparse_ilc.drivers.registry import driver_class
from sparse_ilc.drivers.trial_contract import TrialDriverContract

FROM_THE_NODE = ("sample_rate", "feeds_reference")


def python_names():
    names = {f"Learner({key}=)" for key in KEYWORDS} | {f"method {each}" for each in METHODS}
    public = [getattr(module, name) for module in (sparse_ilc, drivers) for name in module.__all__]
    for thing in [*public, DriverContract, TrialDriverContract]:
        names |= {thing.__name__, *_arguments(thing.__name__, thing)}
        for name in _members(thing):
            whole = f"{thing.__name__}.{name}"
            names |= {whole, *_arguments(whole, getattr(thing, name, None))}
    return names


def _members(thing):
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return set()
    annotated = (name for base in thing.__mro__ for name in inspect.get_annotations(base))
    names = {*dir(thing), *annotated} - set(dir(tuple))
    return {name for name in names if not name.startswith(("_", "test_"))}


def _arguments(name, thing):
    """By keyword and by place, and whether each may be left out."""
    is_result = dataclasses.is_dataclass(thing) and thing is not drivers.Sample
    is_result |= thing in (sparse_ilc.Run, sparse_ilc.IdentifyResult)
    if not callable(thing) or is_result:
        return
    with suppress(ValueError):  # an exception has no signature
        parameters = [
            each for each in inspect.signature(thing).parameters.values() if each.name != "self"
        ]
        for place, each in enumerate(parameters):
            if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
                continue
            yield f"{name}({each.name}=)"
            if each.kind is not each.KEYWORD_ONLY:
                yield f"{name}({each.name} at {place})"
            if each.default is not each.empty:
                yield f"{name}({each.name} optional)"


def command_lines():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return set(commands.choices) | {
        f"{name} {flag} {choice}".strip()
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in set(action.option_strings) - {"-h", "--help"}
        for choice in ["", *(action.choices or ())]
    }


def configuration_keys():
    """Those that the readers allow, as they read the demo."""
    keys, allow = set(), Table.allow

    def noting(table, allowed):
        keys.update(table._full(key) for key in allowed)
        return allow(table, allowed)

    move = {"distance": 0.01, "velocity": 0.2, "acceleration": 5}
    with patch.object(Table, "allow", noting):
        for driver in ("udp", "cia402", "ethercat"):
            file = demo_experiment("lasso", "zmq", driver)
            file.values["task"] = {"move": move}
            read_experiment(file, trials=1, virtual_time=True)
        read_machine(read_problem(file))
        read_tune_config(file)
        read_identification(file, order=None, virtual_time=True)
        with suppress(InputError):
            nodes_own_address(Table({"node": {"address": "tcp://127.0.0.1:1"}}, Path()))
    for name in ("udp", "cia402", "ethercat", "linuxcnc"):
        parameters = inspect.signature(driver_class(name)).parameters
        keys |= {f"{name} driver.{key}" for key in parameters if key not in FROM_THE_NODE}
    return keys


def json_keys(result):
    nested = {f"{name}.{key}" for name in ("trials", "outputs") for key in result[name][0]}
    return set(result) | nested
