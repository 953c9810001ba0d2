"""A validated spec, which builds the problem at any parameter point."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

import numpy as np

from dsim import limits
from dsim.errors import Mistake, SpecError, brief, listing, suggestion
from dsim.models.alignment import aligned
from dsim.models.decision import DecisionProcess
from dsim.models.dual import Dual
from dsim.models.network import Network
from dsim.models.problem import Observation, Passage, Problem
from dsim.spec import scenarios, sweeps
from dsim.spec.questions import effects, starts
from dsim.spec.questions.conditions import with_conditions
from dsim.spec.questions.observing import build_observation
from dsim.spec.questions.passages import build_passage, warn_of_idle_states
from dsim.spec.questions.settings import LENGTHS, Settings
from dsim.spec.reading.document import Document, fold
from dsim.spec.reading.files import Files
from dsim.spec.validation import Validator
from dsim.spec.values import series
from dsim.spec.values.expressions import ExpressionError, parse
from dsim.spec.values.fields import Cell
from dsim.spec.values.scope import Scope

T = TypeVar("T")


class Study:
    """Raises SpecError, with every mistake it can find, unless the first point builds.

    With `scenarios` it builds no model itself: each of its `variants` is the study of one.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        document: Document,
        estimators: Collection[str],
        files: Files | None = None,
        applied: scenarios.Applied | None = None,
        leader: Any = None,
    ) -> None:
        self.document, self.applied = document, applied
        self._leader = leader
        """The model of the first scenario, whose random streams the others borrow."""
        self.files = files or Files(document.folder)
        validator = Validator(document, self.files)
        self.tables = validator.tables
        spec = validator.spec()
        self.network: Any = validator.network() if isinstance(document.data, dict) else None
        if spec is None:
            raise document.locate(validator.mistakes())
        self.spec = spec
        settings = spec.estimator or Settings()
        self.settings = settings.model_copy(update={"kind": fold(settings.kind)})
        self.variants = [self]
        self.warnings: list[str] = []
        """About the file of scenarios."""
        mistakes = list(self._check_settings(estimators))
        self.cells = series.expanded(spec.parameters or {}, mistakes)
        self._take_first_jobs(mistakes)
        if not spec.scenarios:
            self.sweep = self._read_sweep(mistakes)
            try:
                self.first = self._first_problem()
            except SpecError as error:
                mistakes += error.mistakes
        if found := validator.mistakes(mistakes):
            raise document.locate(found)
        if spec.scenarios:
            self.variants = self._read_scenarios(spec.scenarios, estimators)
            self.sweep, self.first = self.variants[0].sweep, self.variants[0].first

    def points(self) -> Iterator[dict[str, float]]:
        """The swept values at each point, the last parameter varying fastest."""
        return (dict(zip(self.sweep, values)) for values in itertools.product(*self.sweep.values()))

    def problems(self) -> list[Problem[Any]]:
        """The problem at each point of the sweep, for one scenario after another."""
        if self.spec.scenarios:
            return [problem for own in self.for_each(Study.problems) for problem in own]
        return [self.first, *map(self.problem, itertools.islice(self.points(), 1, None))]

    def for_each(self, work: Callable[[Study], T]) -> list[T]:
        """What a function gives for each variant. Its mistakes get the scenario's name."""
        if not self.spec.scenarios:
            return [work(self)]
        found, failures = [], []
        for variant in self.variants:
            try:
                found.append(work(variant))
            except SpecError as error:
                assert variant.applied
                failures.append((variant.applied, variant.document.locate(error.mistakes).mistakes))
        if failures:
            raise SpecError(scenarios.merged(failures, len(self.variants)))
        return found

    def variant(self, scenario: str | None) -> Study:
        """The study of a scenario, by its name."""
        return next((x for x in self.variants if x.first.scenario == scenario), self)

    def at(self, point: Mapping[str, float]) -> Study:
        """The study of one point of the sweep."""
        narrowed = copy(self)
        narrowed.sweep = {name: [value] for name, value in point.items()}
        narrowed.first, narrowed.variants = self.problem(point), [narrowed]
        return narrowed

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """For all scenarios."""
        for study in {self, *self.variants}:
            study.settings = study.settings.model_copy(update=changes)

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
        if effects.moves_stations(self.settings, scope):
            scope = replace(scope, speeds=added or {})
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
        own = [p for p in self.applied.parameters if p in self.cells] if self.applied else []
        if not self.spec.optimize and (idle := [p for p in own if p not in scope.used]):
            scope.warnings.append(f"the model doesn't use {listing(idle)}, which the scenario sets")
        if isinstance(model, Network) and isinstance(self._leader, Network):
            model = aligned(model, self._leader)
        gradients = increments = tuple[str, ...]()
        if added is None:
            is_long_run = not (passage or observation)
            gradients, increments = effects.wanted(self.settings, model, scope, is_long_run)
        return Problem(
            model,
            {name: float(value) for name, value in scope.parameters.items()},
            gradients,
            passage,
            tuple(dict.fromkeys(scope.warnings)),
            observation,
            increments=increments,
            shown=tuple(self.spec.show or ()),
            scenario=self.applied.scenario.name if self.applied else None,
            rebuild=partial(self.problem, dict(fixed)),
        )

    @np.errstate(all="ignore")
    def influence(self) -> tuple[set[str], set[str]]:
        """The parameters that the model uses, and those of them that must be whole or fixed."""
        scope = self.scope(next(self.points()))
        self._build(scope)
        return scope.used, scope.structural

    @np.errstate(all="ignore")
    def whole(self, fixed: Mapping[str, float] | None = None) -> set[str]:
        """The parameters of `optimize` that take whole values."""
        assert self.spec.optimize
        scope = self.scope({**next(self.points()), **(fixed or {})})
        self._build(scope)
        written = [x for name, x in self.document.data.items() if name in ("network", "parameters")]
        return starts.whole(self.spec.optimize, scope, written)

    def _first_problem(self) -> Problem[Any]:
        """Whole numbers that `optimize` is to choose needn't start where the model can be built."""
        point = next(self.points())
        try:
            return self.problem(point)
        except SpecError:
            if not (self.spec.optimize and self.network):
                raise
            for start in starts.others(self.spec.optimize, self.scope(point)):
                with suppress(SpecError):
                    self.problem(point | start)
                    kept = {name: start[name] for name in self.whole(start) - point.keys()}
                    self.problem(point | kept)
                    self.cells |= kept
                    return self.problem(point)
            raise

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

    def _check_settings(self, estimators: Collection[str]) -> Iterator[Mistake]:
        settings = self.settings
        if settings.kind not in estimators:
            remedy = suggestion(settings.kind, estimators)
            yield Mistake(
                f"unknown estimator {brief(settings.kind)}; {remedy}", ("estimator", "kind")
            )
        if len(units := [unit for unit in LENGTHS if getattr(settings, unit)]) > 1:
            yield Mistake(f"give one length, not {' and '.join(units)}", ("estimator", units[-1]))
        if settings.max_replications and not (settings.precision or self.spec.optimize):
            problem = "this is the budget for `precision`; add that, or use `replications`"
            yield Mistake(problem, ("estimator", "max_replications"))
        if (settings.replications or 0) > (settings.max_replications or math.inf):
            yield Mistake("must not be below replications", ("estimator", "max_replications"))

    def _read_sweep(self, mistakes: list[Mistake]) -> dict[str, list[float]]:
        written = self.spec.sweep or {}
        base = self.scope(dict.fromkeys(written, 0.0))
        scope = Scope({k: x for k, x in base.parameters.items() if k not in written}, self.files)
        sweep = sweeps.read(written, scope)
        mistakes += scope.mistakes
        return {k: x for k, x in sweep.items() if not (math.isnan(x[0]) and k in self.cells)}

    def _read_scenarios(self, written: dict[str, Any], estimators: Collection[str]) -> list[Study]:
        listed, self.warnings = scenarios.read(written, self.document, self.files)
        common = scenarios.without_scenarios(self.document)
        variants: list[Study] = []
        mistakes, failures = [], []
        for scenario in listed:
            applied = None
            try:
                applied = scenarios.Applied(scenario, common)
                leader = variants[0].first.model if variants else None
                variants.append(Study(applied.document, estimators, self.files, applied, leader))
                variants[-1]._check_scenario(variants[0])
            except SpecError as error:
                if applied:
                    failures.append((applied, error.mistakes))
                else:
                    mistakes += error.mistakes
        mistakes += scenarios.merged(failures, len(listed))
        size = sum(math.prod(map(len, x.sweep.values())) for x in variants)
        if size > limits.SWEEP_POINTS:
            mistakes.append(Mistake(sweeps.too_many(size), ("sweep",)))
        if mistakes:
            raise self.document.locate(mistakes)
        return variants

    def _check_scenario(self, first: Study) -> None:
        assert self.applied
        if self.applied.new_parameters:
            elsewhere = re.findall(r"\w+", repr((self.spec.sweep, self.spec.optimize)))
            elsewhere += [name for cell in self.cells.values() for name in _names(cell)]
            if unused := self.applied.unused({*self.influence()[0], *elsewhere}):
                raise SpecError(unused)
        if (own := self._question) != (other := first._question):
            raise SpecError(
                f"it asks for {own}, and scenario {brief(first.first.scenario)} for {other}, so "
                "they can't be compared; give it a spec of its own",
                ("scenarios",),
            )

    @property
    def _question(self) -> str:
        problem, asked = self.first, "the long run"
        if problem.passage or problem.observation:
            asked = "a passage" if problem.passage else "the curves"
        model = "network" if isinstance(problem.model, Network) else "process"
        if isinstance(problem.model, DecisionProcess):
            model = "decision process"
        return f"{asked} of a {model}" + (" at its optimum" if self.spec.optimize else "")


def _names(cell: Cell) -> list[str]:
    try:
        return parse(cell).names() if isinstance(cell, str) else []
    except ExpressionError:
        return []
