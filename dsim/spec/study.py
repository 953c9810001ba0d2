"""A validated spec, which builds the problem at any parameter point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from dsim import limits
from dsim.errors import Mistake, SpecError, brief, listing, suggestion
from dsim.models.decision import DecisionProcess
from dsim.models.dual import Dual
from dsim.models.problem import Observation, Passage, Problem
from dsim.spec.questions.conditions import with_conditions
from dsim.spec.questions.observing import build_observation
from dsim.spec.questions.parameter_space import RangeSpec
from dsim.spec.questions.passages import build_passage, warn_of_idle_states
from dsim.spec.questions.settings import LENGTHS, Settings
from dsim.spec.reading.document import Document, fold
from dsim.spec.reading.files import Files
from dsim.spec.validation import Validator
from dsim.spec.values.expressions import ExpressionError, parse
from dsim.spec.values.fields import Cell
from dsim.spec.values.scope import Scope


class Study:
    """Raises SpecError, with every mistake it can find, unless the first point builds."""

    @np.errstate(all="ignore")
    def __init__(self, document: Document, estimators: Collection[str]) -> None:
        self.document = document
        self.files = Files(document.folder)
        validator = Validator(document, self.files)
        self.tables = validator.tables
        spec = validator.spec()
        self.network: Any = validator.network() if isinstance(document.data, dict) else None
        if spec is None:
            raise document.locate(validator.mistakes())
        self.spec = spec
        settings = spec.estimator or Settings()
        self.settings = settings.model_copy(update={"kind": fold(settings.kind)})
        self.cells: dict[str, Cell] = dict(spec.parameters or {})
        mistakes = list(self._check_settings(estimators))
        self._take_first_jobs(mistakes)
        self.sweep = self._read_sweep(mistakes)
        try:
            self.first = self.problem(next(self.points()))
        except SpecError as error:
            mistakes += error.mistakes
        if found := validator.mistakes(mistakes):
            raise document.locate(found)

    def points(self) -> Iterator[dict[str, float]]:
        """The swept values at each point, the last parameter varying fastest."""
        return (dict(zip(self.sweep, values)) for values in itertools.product(*self.sweep.values()))

    def problems(self) -> list[Problem[Any]]:
        """The problem at each point of the sweep."""
        return [self.first, *map(self.problem, itertools.islice(self.points(), 1, None))]

    def scope(self, fixed: Mapping[str, float], added: Mapping[str, float] | None = None) -> Scope:
        """The parameters, with some set to given values and some raised by given amounts. One may
        be written in terms of others.
        """
        cells = {**self.cells, **fixed}
        values = {name: Dual(math.nan) for name in cells}
        scope = Scope(values, self.files)
        needs = {name: [n for n in _names(cell) if n in cells] for name, cell in cells.items()}
        try:
            for name in TopologicalSorter(needs).static_order():
                number = scope.number(cells[name], ("parameters", name))
                value = number.value + added[name] if added and name in added else number.value
                values[name] = Dual(value, {**number.slopes, name: 1.0})
        except CycleError as error:
            circle = error.args[1]
            problem = f"defined in a circle ({' needs '.join(circle[:9])}); give one a number"
            scope.fail(problem, ("parameters", circle[0]))
        scope.used.clear()
        return scope

    @np.errstate(all="ignore")
    def problem(
        self, fixed: Mapping[str, float], added: Mapping[str, float] | None = None
    ) -> Problem[Any]:
        """Build the model at one point, or beside it; see `Problem.rebuild`."""
        scope = self.scope(fixed, added)
        if self.network is None:
            raise SpecError(scope.mistakes)
        scope.warnings.extend(self.tables.warnings)
        model, passage, observation = self._build(scope)
        if isinstance(model, DecisionProcess):
            warn_of_idle_states(model, passage, scope)
        if scope.mistakes:
            at = ", ".join(f"{name} = {value:g}" for name, value in fixed.items())
            raise SpecError(
                Mistake(m.message + (f" (at {at})" if at else ""), m.key, m.line, m.file)
                for m in (self.tables.locate(self.network, m) for m in scope.mistakes)
            )
        if not self.spec.optimize and (idle := [p for p in self.sweep if p not in scope.used]):
            scope.warnings.append(f"the model doesn't use the swept parameter {listing(idle)}")
        moving = set(model.parameters) - scope.rough - scope.structural
        smooth = tuple(name for name in scope.parameters if name in moving)
        return Problem(
            model,
            {name: float(value) for name, value in scope.parameters.items()},
            self._gradients(smooth, scope) if added is None else (),
            passage,
            tuple(dict.fromkeys(scope.warnings)),
            observation,
            shown=tuple(self.spec.show or ()),
            rebuild=partial(self.problem, dict(fixed)),
        )

    @np.errstate(all="ignore")
    def influence(self) -> tuple[set[str], set[str]]:
        """The parameters that the model uses, and those of them that must be whole or fixed."""
        scope = self.scope(next(self.points()))
        self._build(scope)
        return scope.used, scope.structural

    def _build(self, scope: Scope) -> tuple[Any, Passage | None, Observation | None]:
        spec, observation = self.spec, None
        model = self.network.build(scope, ("network",))
        if spec.conditions:
            model = with_conditions(model, spec.conditions, scope)
        if spec.observe:
            model, observation = build_observation(spec.observe, model, scope)
        passage = build_passage(spec.passage, model, scope) if spec.passage else None
        return model, passage, observation

    def _take_first_jobs(self, mistakes: list[Mistake]) -> None:
        """A file of jobs to start `from` stands for the network's `initial_jobs`."""
        spec = self.spec
        if spec.observe and spec.passage:
            mistakes.append(Mistake("ask for `observe` or a `passage`, not both", ("observe",)))
        for name, question in (("observe", spec.observe), ("passage", spec.passage)):
            jobs = question and question.from_
            if not (isinstance(jobs, list) and hasattr(self.network, "initial_jobs")):
                continue
            if self.network.initial_jobs:
                problem = "`initial_jobs` says what is there at the start; remove this"
                mistakes.append(Mistake(problem, (name, "from")))
            self.network = self.network.model_copy(update={"initial_jobs": jobs})

    def _gradients(self, smooth: tuple[str, ...], scope: Scope) -> tuple[str, ...]:
        wanted = self.settings.gradients
        if wanted is None:
            return () if self.spec.passage or self.spec.observe else smooth
        for k, name in enumerate(wanted):
            key = ("estimator", "gradients", k)
            if name not in scope.parameters:
                scope.fail(
                    f"unknown parameter {brief(name)}; {suggestion(name, scope.parameters)}", key
                )
            elif name not in smooth:
                why = (
                    "is a count or sits at a jump or kink" if name in scope.used else "is not used"
                )
                scope.fail(f"{name} {why}, so it has no gradient; sweep it instead", key)
        if wanted and self.spec.passage:
            scope.fail("a passage has no gradients; use a sweep", ("estimator", "gradients"))
        if wanted and self.spec.observe:
            scope.fail("`observe` has no gradients; use a sweep", ("estimator", "gradients"))
        if scope.mistakes:
            raise SpecError(scope.mistakes)
        return tuple(dict.fromkeys(wanted))

    def _check_settings(self, estimators: Collection[str]) -> Iterator[Mistake]:
        settings = self.settings
        if settings.kind not in estimators:
            remedy = suggestion(settings.kind, estimators)
            yield Mistake(
                f"unknown estimator {brief(settings.kind)}; {remedy}", ("estimator", "kind")
            )
        if len(units := [unit for unit in LENGTHS if getattr(settings, unit)]) > 1:
            yield Mistake(f"give one length, not {' and '.join(units)}", ("estimator", units[-1]))
        if settings.max_replications and not settings.precision:
            problem = "this is the budget for `precision`; add that, or use `replications`"
            yield Mistake(problem, ("estimator", "max_replications"))
        if (settings.replications or 0) > (settings.max_replications or math.inf):
            yield Mistake("must not be below replications", ("estimator", "max_replications"))

    def _read_sweep(self, mistakes: list[Mistake]) -> dict[str, list[float]]:
        written = self.spec.sweep or {}
        size = math.prod(x.count if isinstance(x, RangeSpec) else len(x) for x in written.values())
        if size > limits.SWEEP_POINTS:
            problem = (
                f"{size:,} points are over the limit of {limits.SWEEP_POINTS:,}; use fewer values"
            )
            mistakes.append(Mistake(problem, ("sweep",)))
            return {name: [math.nan] for name in written if name not in self.cells}
        base = self.scope(dict.fromkeys(written, 0.0))
        scope = Scope({k: x for k, x in base.parameters.items() if k not in written}, self.files)
        sweep = {}
        for name, axis in written.items():
            if isinstance(axis, RangeSpec):
                low = float(scope.number(axis.from_, ("sweep", name, "from")))
                high = float(scope.number(axis.to, ("sweep", name, "to")))
                values = [float(f"{x:.15g}") for x in np.linspace(low, high, axis.count)]
            else:
                values = [float(scope.number(x, ("sweep", name, k))) for k, x in enumerate(axis)]
            sweep[name] = [x for x in values if math.isfinite(x)] or [1.0]
        mistakes += scope.mistakes
        return sweep


def _names(cell: Cell) -> list[str]:
    try:
        return parse(cell).names() if isinstance(cell, str) else []
    except ExpressionError:
        return []
