"""`check`, and those of its checks that are quick enough to come before every run."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sparse_ilc.api.arguments import in_python_terms
from sparse_ilc.api.prediction import check_limits, check_prediction, first_trials
from sparse_ilc.config.check import read_machine
from sparse_ilc.config.experiment import (
    ENDLESS,
    LearningProblem,
    logged_error,
    read_experiment,
    read_problem,
)
from sparse_ilc.config.from_python import ExperimentSource, experiment_table
from sparse_ilc.config.learning import keyword_warnings
from sparse_ilc.config.table import Table
from sparse_ilc.controller.analysis.convergence import check_convergence
from sparse_ilc.controller.analysis.finding import Finding
from sparse_ilc.controller.analysis.lead_in import check_move
from sparse_ilc.controller.analysis.linear_machine import LinearMachine
from sparse_ilc.controller.analysis.measured_response import check_response
from sparse_ilc.controller.analysis.stability import TOPIC as STABILITY
from sparse_ilc.controller.analysis.stability import check_stability
from sparse_ilc.controller.progress import working_on


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult:
    """`findings` holds each `Finding` by its topic. Printing it gives the command line's table."""

    findings: dict[str, Finding]

    @property
    def passed(self) -> bool:
        """Whether no check has failed. There may still be warnings."""
        return all(finding.verdict != "failed" for finding in self.findings.values())

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(
                finding.text,
                100,
                initial_indent=f"{title_of(finding):<12} {finding.verdict:<8} ",
                subsequent_indent=" " * 22,
            )
            for finding in self.findings.values()
        )


def check(experiment: ExperimentSource) -> CheckResult:
    """Predict stability, convergence, error and effort, by linear analysis. Nothing moves.

    A check that fails does not raise. InputError is raised for what `run` would refuse, such as an
    unstable model.
    """
    with in_python_terms():
        return check_table(experiment_table(experiment))


@working_on("checking the experiment")
def check_table(file: Table) -> CheckResult:
    problem = _read(file)
    machine = read_machine(problem)
    findings = list(_quick_checks(machine, problem))
    if _can_predict(findings):
        findings += check_prediction(machine, problem)
    if response := check_response(machine):
        findings.append(response)
    if keywords := keyword_warnings(file):
        findings.append(Finding("keywords", "warning", " ".join(keywords)))
    return CheckResult({finding.topic: finding for finding in findings})


@working_on("checking the experiment")
def warnings_before(problem: LearningProblem) -> list[str]:
    """The learner learns nothing from this: only the first trial is simulated."""
    machine = read_machine(problem)
    findings = list(_quick_checks(machine, problem))
    if _can_predict(findings):
        unrounded = np.zeros(problem.model.inputs)  # trial 0 has no command to round
        findings += check_limits(problem, [*islice(first_trials(machine, problem, unrounded), 1)])
    return problem.warnings + [f.text for f in findings if f.verdict in ("warning", "failed")]


def title_of(finding: Finding) -> str:
    return finding.topic.replace("lead_in", "lead-in").replace("_", " ").capitalize()


def _read(file: Table) -> LearningProblem:
    """Whatever `run` would refuse is refused here. A file for `step` needs no node or count."""
    counted = "trials" in file or "trials" in file.tables("task", None)[-1]
    trials, log = None if counted else ENDLESS, None if "task" in file else logged_error(file)
    has_node = "simulator" in file or "driver" in file or "address" in file.table("node", None)
    if has_node and not log:
        return read_experiment(file, trials=trials, virtual_time=False)
    return read_problem(file, trials, log)


def _can_predict(findings: list[Finding]) -> bool:
    return findings[0].verdict not in ("failed", "skipped")


def _quick_checks(machine: LinearMachine, problem: LearningProblem) -> Iterator[Finding]:
    """Stability comes first: on an unstable loop, the others would mean nothing."""
    if machine.is_unknown:
        text = "There is no model. To check more, add a [model], a [simulator] or check.plant."
        yield Finding(STABILITY, "skipped", text)
        return
    yield (stability := check_stability(machine))
    if stability.verdict == "failed":
        return
    yield check_convergence(machine, problem.engine)
    if not (machine.knows_the_move or machine.knows_the_error):
        return
    moves = [
        check_move(machine, problem.engine.spec, task.reference, task.window, is_first=not number)
        for number, task in enumerate(problem.tasks)
    ]
    number = next((n for n, finding in enumerate(moves) if finding.verdict == "warning"), 0)
    yield replace(moves[number], text=f"Move {number}: " * (len(moves) > 1) + moves[number].text)
