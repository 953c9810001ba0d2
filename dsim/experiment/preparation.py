"""Everything that is checked before a run starts."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dsim.errors import Mistake, SpecError, brief, listing
from dsim.estimators import auto, registry, soundness
from dsim.estimators.comparisons import shown
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.optimization.goal import Goal
from dsim.spec import overrides
from dsim.spec.reading import yaml_io
from dsim.spec.reading.document import Document, fold, from_mapping
from dsim.spec.study import Study

Source = str | os.PathLike[str] | Mapping[Any, Any]
POTENTIAL_ESTIMATORS = ("realization_matrix", "direct_potentials")
_MATRIX_STATES = 500


@dataclass(frozen=True)
class Changes:
    """What the caller changes in a spec."""

    seed: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    values: Sequence[tuple[str, Any]] = ()
    """Parameters or dotted paths, as `--set` takes them."""
    estimator: str | None = None
    potentials: bool = False
    """Use an estimator of potentials, whichever the spec names."""


@dataclass(frozen=True)
class Prepared:
    """An experiment that is ready to run."""

    name: str
    study: Study
    problems: list[Problem[Any]]
    goals: list[Goal]
    """Under `optimize`, that of each scenario."""
    notes: list[str]
    """About the changes; they are no part of the result."""
    obstacles: dict[int, SpecError]
    """For the points that can't be solved, by position."""

    @property
    def solvable(self) -> list[Problem[Any]]:
        """The points with no obstacle."""
        return [x for k, x in enumerate(self.problems) if k not in self.obstacles]

    @property
    def goal(self) -> Goal | None:
        """That of the first scenario."""
        return self.goals[0] if self.goals else None


def prepare(source: Source, changes: Changes | None = None) -> Prepared:
    """Read and check a spec, or raise SpecError."""
    changes = changes or Changes()
    if isinstance(source, Mapping):
        document, stem = from_mapping(source), "run"
    elif isinstance(source, str | os.PathLike):
        document, stem = yaml_io.read(Path(source)), Path(source).stem
    else:
        raise SpecError(f"a spec is a path or a mapping, not a {type(source).__name__}")
    try:
        switched = _apply(document, changes)
        study, notes = Study(document, registry.KINDS), list[str]()
        problems = study.problems()
        if changes.potentials:
            switched |= _choose_potentials(study, problems[0], switched)
        if switched:
            notes += _drop_options(study, problems)
        goals = study.for_each(Goal) if study.variants[0].spec.optimize else []
        shown.check(problems, study.settings.kind, bool(goals))
        obstacles = _check(study, _within_reach(study, problems, goals), bool(goals))
    except SpecError as error:
        raise document.locate(error.mistakes) from None
    return Prepared(
        study.spec.name or stem, study, problems, goals, notes + _overruled(study), obstacles
    )


def _apply(document: Document, changes: Changes) -> bool:
    """Make the changes; return whether they name an estimator."""
    values = list(changes.values)
    if changes.estimator is not None:
        values.append(("estimator.kind", changes.estimator))
    if changes.seed is not None:
        values.append(("seed", changes.seed))
    for name, value in from_mapping(changes.parameters).data.items():
        overrides.set_parameter(document, name, value)
    for name, value in from_mapping({"values": values}).data["values"]:
        overrides.set_value(document, name, value)
    return any(fold(name) == "estimator.kind" for name, _ in values)


def _choose_potentials(study: Study, problem: Problem[Any], named: bool) -> bool:
    kind, model = study.settings.kind, problem.model
    if kind in POTENTIAL_ESTIMATORS or (named and kind == "exact"):
        return False
    if named:
        raise SpecError(
            f"{kind} gives no potentials; use exact, {listing(POTENTIAL_ESTIMATORS)}",
            ("estimator", "kind"),
        )
    small = (
        model.is_single_queue if isinstance(model, Network) else len(model.states) <= _MATRIX_STATES
    )
    kind = POTENTIAL_ESTIMATORS[0 if small or study.settings.split else 1]
    overrides.set_value(study.document, "estimator.kind", kind)
    study.change_settings({"kind": kind})
    return True


def _drop_options(study: Study, problems: Sequence[Problem[Any]]) -> list[str]:
    """The file's options belonged to the file's estimator, so those that don't carry over are
    dropped.
    """
    kind, document = study.settings.kind, study.document
    if kind == "auto" or all(registry.refusal(kind, [problem]) for problem in problems):
        return []
    unused = registry.unused_options(kind, problems, study.settings)
    dropped = [name for name in unused if document.lines.get(("estimator", name)) != 0]
    for name in dropped:
        del document.data["estimator"][name]
    study.change_settings(dict.fromkeys(dropped))
    if not dropped:
        return []
    return [f"{kind} has no use for the spec's {listing(dropped)}, which this run leaves out"]


def _overruled(study: Study) -> list[str]:
    """A scenario makes its changes after those of the caller, which may be a surprise."""
    given = {key for key, line in study.document.lines.items() if line == 0}
    keepers: dict[str, list[str]] = {}
    for applied in filter(None, (variant.applied for variant in study.variants)):
        for key in given:
            if change := applied.change_at(key):
                keepers.setdefault(change.name, []).append(brief(applied.scenario.name))
    return [
        f"{name} keeps its own value in scenario {listing(names, 4)}; to change that, set "
        f"scenarios.<name>.{name}"
        for name, names in sorted(keepers.items())
    ]


def _within_reach(
    study: Study, problems: Sequence[Problem[Any]], goals: Sequence[Goal]
) -> Sequence[Problem[Any]]:
    """The problems to check. A search for whole numbers may leave a start that is too large."""
    if not goals or study.settings.kind == "auto":
        return problems
    found = []
    for problem in problems:
        variant = study.variant(problem.scenario)
        goal = goals[study.variants.index(variant)]
        if goal.whole and registry.obstacle(study.settings.kind, problem):
            swept = {name: problem.parameters[name] for name in variant.sweep}
            lows = zip(goal.names, goal.bounds(variant.scope(swept))[0].tolist())
            with suppress(SpecError):
                problem = variant.problem(swept | {k: x for k, x in lows if k in goal.whole})
        found.append(problem)
    return found


def _check(study: Study, problems: Sequence[Problem[Any]], has_goal: bool) -> dict[int, SpecError]:
    """Why some points can't be solved. It is an error if none can."""
    settings, obstacles = study.settings, {}
    kind = auto.first_choice(problems, settings)
    for k, problem in enumerate(problems):
        may_start_overloaded = has_goal and isinstance(problem.model, Network)
        try:
            if soundness.needs_steady_state(problem, settings, kind) and not may_start_overloaded:
                soundness.check_long_run(problem.model)
        except SpecError as error:
            obstacles[k] = error
    if len(obstacles) == len(problems):
        raise at_point(study, problems[0], obstacles[0].mistakes)
    sound = {k: problem for k, problem in enumerate(problems) if k not in obstacles}
    if settings.kind == "auto":
        auto.candidates(list(sound.values()), settings)
        return obstacles
    beyond = {k: registry.obstacle(kind, x) for k, x in sound.items()} if len(sound) > 1 else {}
    if not all(beyond.values()):
        obstacles |= {k: SpecError(f"{why}; use simulation") for k, why in beyond.items() if why}
    registry.check(kind, [x for k, x in sound.items() if k not in obstacles], settings)
    return obstacles


def at_point(study: Study, problem: Problem[Any], mistakes: Sequence[Mistake]) -> SpecError:
    """The error of a run in which no point can be solved, from that of the first."""
    variant = study.variant(problem.scenario)
    if at := listing(f"{name} = {problem.parameters[name]:g}" for name in study.sweep):
        mistakes = [replace(x, message=f"at {at}: {x.message}") for x in mistakes]
    found = variant.document.locate(list(mistakes)).mistakes
    if variant.applied:
        found = list(map(variant.applied.blamed, found))
    if len(study.variants) > 1 or any(len(values) > 1 for values in study.sweep.values()):
        found.append(Mistake("no other point can be solved either", (), None, study.document.file))
    return SpecError(found)
