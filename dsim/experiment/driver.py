"""Running a prepared experiment."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsim.backends.base import Backend
from dsim.backends.numerics import one_blas_thread
from dsim.errors import DsimError, SpecError, brief, listing
from dsim.estimators import advice, soundness
from dsim.estimators.comparisons import differences, precision, shown, verdicts
from dsim.estimators.contract import DIFFERENCE, Answer, Context, Purpose, headline, usual_headline
from dsim.experiment import record, solving
from dsim.experiment.preparation import Prepared
from dsim.experiment.tasks import Progress, Tasks
from dsim.models.problem import Problem
from dsim.results import bottleneck, provenance
from dsim.results.folder import RunFolder
from dsim.results.result import Point, Result, label


def execute(
    prepared: Prepared,
    backend: Backend,
    runs: Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    opened: Callable[[RunFolder], None] | None = None,
) -> Result:
    """Run an experiment, and keep it under `runs` if that is given. `opened` is told the folder."""
    seed = prepared.study.spec.seed
    seed = secrets.randbits(32) if seed is None else seed
    if runs is None:
        return _solve(prepared, Context(seed, Tasks(backend, None, progress).map, backend.workers))
    try:
        folder = record.resume(prepared, runs) if resume else record.create(prepared, seed, runs)
    except OSError as error:
        raise DsimError(
            f"can't write a run under {runs} ({error.strerror}); choose another folder with --runs"
        ) from None
    with closing(folder):
        if opened:
            opened(folder)
        try:
            return _recorded(prepared, backend, folder, progress)
        except BaseException as error:
            if isinstance(error, SpecError) and not resume:
                folder.discard()
            with suppress(OSError):
                folder.mark("failed" if isinstance(error, Exception) else "interrupted")
            if isinstance(error, OSError):
                raise DsimError(
                    f"can't write to {folder.path} ({error.strerror}); the finished tasks are "
                    "saved, so make room and run the same command with --resume"
                ) from None
            raise


def _recorded(
    prepared: Prepared, backend: Backend, folder: RunFolder, progress: Progress | None
) -> Result:
    started, seed = time.perf_counter(), folder.manifest["seed"]
    folder.mark("running", backend=backend.name, workers=backend.workers)
    tasks = Tasks(backend, folder.journal, progress)
    context = Context(seed, tasks.map, backend.workers)
    result = replace(_solve(prepared, context), folder=folder.path)
    streams = [
        {"purpose": Purpose(path[0]).name.lower(), "spawn_key": path, "key": key}
        for path, key in context.usage.streams.items()
    ]
    method = "SplitMix64 streams, split by replication from keys of SeedSequence(seed, spawn_key)"
    folder.finish(
        result,
        {"seed": seed, "generator": method, "streams": streams},
        estimator=result.estimator,
        finished=provenance.now(),
        seconds=round(time.perf_counter() - started, 3),
        events=context.usage.events,
        resumed_tasks=tasks.reused,
    )
    return result


def _solve(prepared: Prepared, context: Context) -> Result:
    study = prepared.study
    with one_blas_thread():
        found = solving.solve(prepared, context)
    kind, problems, answers, tried = found.kind, found.problems, found.answers, found.tried
    for problem, answer in zip(problems, answers):
        # The steady state, which exact gives, is no answer to a question about the start.
        is_transient = not soundness.needs_steady_state(problem, study.settings, kind)
        useless = (
            [*tried, "exact"]
            if is_transient and not (problem.passage or problem.observation)
            else tried
        )
        answer.warnings = [advice.checked(text, [problem], useless) for text in answer.warnings]
    of_comparing = _compare(prepared, found)
    warnings = study.warnings + _warnings(problems, answers, list(study.sweep)) + of_comparing
    points = [
        Point(
            problem.parameters,
            answer.metrics,
            {"headline": _headline(problem, answer)} | _bottleneck(answer) | answer.details,
            answer.arrays,
            problem.scenario,
        )
        for problem, answer in zip(problems, answers)
    ]
    trusted = all(answer.trusted for answer in answers)
    return Result(
        prepared.name,
        context.seed,
        kind,
        points,
        warnings,
        trusted,
        found.reason,
        study.settings.level,
        list(study.sweep),
    )


def _compare(prepared: Prepared, found: solving.Solved) -> list[str]:
    """Add the differences and the verdicts, and return the warnings about the whole run."""
    problems, answers, settings = found.problems, found.answers, prepared.study.settings
    warnings = differences.add(problems, answers, settings.level)
    warnings += shown.review(problems, answers, found.kind)
    signs = {-int(goal.sign) for goal in prepared.goals}
    verdicts.add(problems, answers, settings.level, signs.pop() if len(signs) == 1 else 0)
    if settings.precision:
        precision.confirm(problems, answers, settings.precision)
    if (first := differences.reference(answers)) and first + 1 < len(answers):
        name = label(problems[first].scenario, problems[first].parameters, [*prepared.study.sweep])
        warnings.append(f"the first point is null, so the differences are from {name}")
    return warnings


def _headline(problem: Problem[Any], answer: Answer) -> str:
    return headline(problem) if headline(problem) in answer.metrics else usual_headline(problem)


def _bottleneck(answer: Answer) -> dict[str, str]:
    names = bottleneck.bottlenecks(answer.metrics)
    return {"bottleneck": names[0]} if names else {}


def _warnings(
    problems: Sequence[Problem[Any]], answers: Sequence[Answer], swept: list[str]
) -> list[str]:
    """Each warning once, with the points it belongs to unless that is all of them."""
    places: dict[str, list[str]] = {}
    for problem, answer in zip(problems, answers):
        unknown = [name for name, x in answer.metrics.items() if x.value is None]
        unknown = [name for name in unknown if not name.startswith(DIFFERENCE)]
        warnings = [*problem.warnings, *answer.warnings]
        if unknown and not answer.warnings:
            warnings.append(
                f"{listing(unknown, 4)}: null, since no job or visit was seen to measure"
            )
        for warning in dict.fromkeys(warnings):
            words = [brief(problem.scenario)] if problem.scenario else []
            words += [f"{name}={problem.parameters[name]:g}" for name in swept]
            places.setdefault(warning, []).append(" ".join(words))
    lead = "in scenario" if problems[0].scenario else "at"
    return [
        text if len(at) == len(answers) else f"{lead} {listing(at, 4)}: {text}"
        for text, at in places.items()
    ]
