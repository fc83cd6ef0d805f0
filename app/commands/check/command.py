"""`sparse-ilc check`, and those of its checks that are quick enough to come before every run."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from sparse_ilc.commands.check.convergence import check_convergence
from sparse_ilc.commands.check.finding import Finding
from sparse_ilc.commands.check.lead_in import TOPIC as LEAD_IN
from sparse_ilc.commands.check.lead_in import check_lead_in
from sparse_ilc.commands.check.machine import Machine
from sparse_ilc.commands.check.prediction import check_limits, check_prediction, first_trials
from sparse_ilc.commands.check.stability import TOPIC as STABILITY
from sparse_ilc.commands.check.stability import check_stability, unstable
from sparse_ilc.commands.console import Console
from sparse_ilc.config.check import check_table, read_check_config
from sparse_ilc.config.experiment import ENDLESS, LearningProblem, read_experiment, read_problem
from sparse_ilc.config.model import UnstableModelError
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.learner import law_of
from sparse_ilc.controller.learning.model import is_unknown
from sparse_ilc.controller.learning.weights import window_mask
from sparse_ilc.errors import RunError
from sparse_ilc.model import Model


def check(path: Path, *, as_json: bool) -> None:
    """An unstable model is bad input, as it is for `run`. Any other failure is not."""
    file = Table.load(path)
    try:
        problem = _read(file)
    except UnstableModelError as error:
        if as_json and (
            found := unstable("the model", error.loop, 1 / file.positive("sample_rate"))
        ):
            _tell([found], as_json)
        raise
    machine = _machine(problem)
    findings = list(_quick_checks(machine, problem))
    if findings[0].verdict not in ("failed", "skipped"):
        findings += check_prediction(machine, problem)
    _tell(findings, as_json)
    if failed := [_title(finding).lower() for finding in findings if finding.verdict == "failed"]:
        raise RunError(f"{path} fails the check of {' and '.join(failed)}")


def warnings_before(problem: LearningProblem) -> list[str]:
    """The learner is left as it is: of the trials, only the first is rehearsed."""
    machine = _machine(problem)
    findings = list(_quick_checks(machine, problem))
    if findings[0].verdict not in ("failed", "skipped"):
        findings += check_limits(problem, list(islice(first_trials(machine, problem), 1)))
    return [f"Warning: {each.text}" for each in findings if each.verdict in ("warning", "failed")]


def _read(file: Table) -> LearningProblem:
    """Whatever `run` would refuse is refused here. A file for `step` needs no node or count."""
    counted = "trials" in file or "trials" in file.tables("task", None)[-1]
    trials = None if counted else ENDLESS
    if "task" not in file and "error" in (table := check_table(file)):
        return read_problem(file, trials, log=table.read("error", Path))
    if "simulator" in file or "driver" in file or "address" in file.table("node", None):
        return read_experiment(file, trials=trials, virtual_time=False)
    return read_problem(file, trials)


def _machine(problem: LearningProblem) -> Machine:
    return Machine(problem.loop, read_check_config(problem), problem.model.dt)


def _quick_checks(machine: Machine, problem: LearningProblem) -> Iterator[Finding]:
    """On an unstable loop, the others would mean nothing."""
    if machine.is_unknown:
        text = "There is no model. To check more, add a [model], a [simulator] or check.plant."
        yield Finding(STABILITY, "skipped", text)
        return
    yield (stability := check_stability(machine))
    if stability.verdict == "failed":
        return
    yield check_convergence(machine, law_of(problem.learner))
    moves = [_lead_in(machine, problem, number) for number in range(len(problem.tasks))]
    number = next((n for n, finding in enumerate(moves) if finding.verdict == "warning"), 0)
    yield replace(moves[number], text=f"Move {number}: " * (len(moves) > 1) + moves[number].text)


def _lead_in(machine: Machine, problem: LearningProblem, number: int) -> Finding:
    task, spec = problem.tasks[number], law_of(problem.learner).spec
    error = machine.without_feedforward(task.reference)
    if number == 0 and machine.evidence.error is not None and (error is None or not error.any()):
        error = machine.evidence.error
    if error is None:  # feedback needs time to act, so at first the error is the move itself
        error = task.reference - task.reference[0]
    squares = spec.squared_weights
    counts = np.sqrt(squares if number == 0 else squares.max(axis=0))
    if number:
        counts = counts * window_mask(task.window, len(error), machine.dt)[:, None]
    model = problem.model
    if is_unknown(model):
        model = Model.from_state_space(*machine.loop.j, dt=machine.dt)
    return check_lead_in(model, error, counts, machine.evidence.noise_std)


def _title(finding: Finding) -> str:
    return "Lead-in" if finding.topic == LEAD_IN else finding.topic.replace("_", " ").capitalize()


def _tell(findings: list[Finding], as_json: bool) -> None:
    if as_json:
        passed = all(finding.verdict != "failed" for finding in findings)
        each = {f.topic: {"verdict": f.verdict, "text": f.text, **f.figures} for f in findings}
        Console().say(json.dumps({"passed": passed, **each}))
        return
    for finding in findings:
        head = f"{_title(finding):<12} {finding.verdict:<8} "
        Console().say(
            textwrap.fill(finding.text, 100, initial_indent=head, subsequent_indent=" " * 22)
        )
