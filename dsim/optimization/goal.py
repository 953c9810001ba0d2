"""The objective and the constraints of `optimize`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from copy import copy
from itertools import product
from typing import NamedTuple

import numpy as np

from dsim.errors import Key, SpecError, brief, suggestion
from dsim.models.dual import Dual
from dsim.models.problem import Observation
from dsim.optimization import shorthand
from dsim.optimization.kinks import branches, extremes
from dsim.spec.questions import starts
from dsim.spec.study import Study
from dsim.spec.values.expressions import ExpressionError, Node, evaluate
from dsim.spec.values.scope import Scope
from dsim.spec.values.series import members

_ROUNDING = 1e-9
_METRICS = (
    "wip", "throughput", "cycle_time", "loss_probability", "abandon_probability", "on_time", "cost",
    "residual",
)  # fmt: skip
_FAMILIES = (
    "station",
    "class",
    "probability",
    "potential",
    "passage",
    "coefficient",
    "value",
    "cycle_time",
    "baseline",
    "resource",
    "at",
    "during",
)


class Formula(NamedTuple):
    """An expression to minimise, or to keep at or below zero, or at zero if `equal`."""

    tree: Node
    text: str
    key: Key
    metrics: tuple[str, ...]
    equal: bool = False
    strict: bool = False
    """Whether it must be below zero, which tells only for whole numbers."""

    def value(self, values: Mapping[str, Dual]) -> Dual:
        """Evaluate it."""
        try:
            with np.errstate(all="ignore"):
                return evaluate(self.tree, values)
        except ExpressionError as error:
            raise SpecError(str(error), self.key) from None


class Goal:
    """A checked `optimize` section."""

    def __init__(self, study: Study) -> None:
        assert study.spec.optimize
        spec, scope = study.spec.optimize, study.scope(next(study.points()))
        self._keys, observation = starts.chosen(spec, scope), study.first.observation
        self.names, self.max_iterations = list(self._keys), spec.max_iterations
        self.whole = study.whole()
        self.continuous = set(self.names) - self.whole
        self.sign = 1.0 if spec.maximize is None else -1.0
        if (spec.minimize is None) == (spec.maximize is None):
            raise SpecError("give one of minimize and maximize", ("optimize",))
        text = spec.minimize or spec.maximize or ""
        key: Key = ("optimize", "minimize" if self.sign > 0 else "maximize")
        tree = _read(text, key, scope, observation)
        if each := next((name for name in tree.names() if ".each." in name[:12]), None):
            scope.fail(f"{each} is many values; take their sum, min or max", key)
        self.objective = _formula(
            tree if self.sign > 0 else Node("call", "-", (tree,)), text, key, scope
        )
        self.kinks = [
            [self.objective._replace(tree=branch) for branch in kink]
            for kink in branches(self.objective.tree)
        ]
        self.constraints = [
            constraint
            for k, text in enumerate(spec.subject_to)
            for constraint in _constraints(text, ("optimize", "subject_to", k), scope, observation)
        ]
        self.written_bounds = spec.over
        mentioned = {
            name for formula in (self.objective, *self.constraints) for name in formula.tree.names()
        }
        self.percentiles = [x for x in mentioned if re.search(r"(cycle_time|wait)\.p\d+$", x)]
        self.needs_percentiles = any("cycle_time.p" in name for name in self.percentiles)
        """Whether it has one that only simulation ever gives."""
        if self.needs_percentiles and study.settings.kind not in ("auto", "simulation"):
            scope.fail(
                "only simulation gives the percentiles in the goal; use it", ("estimator", "kind")
            )
        self.moving, rough = study.influence()
        for name, key in self._keys.items():
            if name not in scope.parameters:
                scope.fail(
                    f"unknown parameter {brief(name)}; {suggestion(name, scope.parameters)}", key
                )
            elif name in study.sweep:
                scope.fail("a parameter can't be both swept and optimised", key)
            elif name in rough and name not in self.whole:
                remedy = "list it under `whole`, or sweep it instead"
                scope.fail(f"{name} makes the model jump; {remedy}", key)
            elif name not in self.moving and not any(
                name in scope.parameters[x].slopes for x in mentioned & scope.parameters.keys()
            ):
                scope.fail(f"nothing depends on {name}; use it in the model, or remove it", key)
        for k, name in enumerate(spec.whole):
            if name not in spec.over and name not in self.names:
                problem = f"{brief(name)} is not in `over`; {suggestion(name, spec.over)}"
                scope.fail(problem, ("optimize", "whole", k))
        if study.settings.max_replications and not (study.settings.precision or self.whole):
            problem = "this is the budget for `precision`; add that, or use `replications`"
            scope.fail(problem, ("estimator", "max_replications"))
        self._bound_to_rest = [
            formula
            for formula in self.constraints
            if formula.metrics
            or any(
                self.continuous & scope.parameters[x].slopes.keys() for x in formula.tree.names()
            )
        ]
        self.bounds(scope)

    def without_whole(self) -> Goal:
        """The goal for the continuous parameters, once the whole ones are fixed."""
        narrowed = copy(self)
        narrowed.names = [name for name in self.names if name in self.continuous]
        narrowed.whole, narrowed.constraints = set(), self._bound_to_rest
        return narrowed

    def bounds(self, scope: Scope) -> np.ndarray:
        """The lower bounds and the upper bounds; raises the scope's mistakes."""
        table = []
        for name in self.names:
            key = self._keys[name]
            ends = self.written_bounds[str(key[-1])]
            low, high = (float(scope.number(end, (*key, k))) for k, end in enumerate(ends))
            scope.fail("write the bounds as [low, high], with low below high", key, low >= high)
            if name in self.whole and low < high:
                low, high = np.ceil(low - _ROUNDING), np.floor(high + _ROUNDING)
                scope.fail("no whole number is within these bounds; widen them", key, low > high)
            table.append((low, high))
        if scope.mistakes:
            raise SpecError(scope.mistakes)
        return np.array(table).T


def _read(text: str, key: Key, scope: Scope, observation: Observation | None) -> Node:
    """An expression, or one metric whose name holds spaces or a state such as 2/1."""
    if re.fullmatch(r"(probability|potential)\.\d+/\d+", text):
        return Node("name", text)
    try:
        return shorthand.parsed(text, scope.parameters, observation)
    except ExpressionError as error:
        if text.partition(".")[0] not in _FAMILIES or re.search(r"[<>=]", text):
            scope.fail(str(error), key)
            return Node("number", 0.0)
        return Node("name", text)


def _formula(tree: Node, text: str, key: Key, scope: Scope, equal: bool = False) -> Formula:
    metrics = tuple(name for name in tree.names() if name not in scope.parameters)
    for name in tree.names():
        if name in _METRICS and name in scope.parameters:
            scope.fail(f"{name} is both a metric and a parameter; rename the parameter", key)
        elif members(name, scope.parameters) and name not in _METRICS:
            scope.fail(f"{name} is a series; write sum({name}), or name one, as in {name}_1", key)
        elif name in metrics and name not in _METRICS and name.partition(".")[0] not in _FAMILIES:
            scope.fail(
                f"unknown name {brief(name)}; {suggestion(name, [*_METRICS, *scope.parameters])}",
                key,
            )
    return Formula(tree, text, key, metrics, equal)


def _constraints(
    text: str, key: Key, scope: Scope, observation: Observation | None
) -> list[Formula]:
    before = len(scope.mistakes)
    tree = _read(text, key, scope, observation)
    if tree.kind != "chain" or not set(tree.label) <= {"<", "<=", ">", ">=", "=="}:
        scope.fail(
            "a constraint is a comparison, such as mu1 + mu2 <= 1",
            key,
            len(scope.mistakes) == before,
        )
        return []
    try:
        each = shorthand.for_each(tree, text, observation)
    except ExpressionError as error:
        scope.fail(str(error), key)
        return []
    return [formula for tree, text in each for formula in _comparisons(tree, text, key, scope)]


def _comparisons(tree: Node, text: str, key: Key, scope: Scope) -> list[Formula]:
    formulas = []
    for symbol, a, b in zip(tree.label, tree.operands, tree.operands[1:]):
        less, more = (b, a) if ">" in symbol else (a, b)
        pairs = [(less, more)]
        if symbol != "==":  # max(a, b) <= c is two smooth constraints
            pairs = list(product(extremes(less, ("max", "abs")), extremes(more, ("min",))))
        formulas += [
            _formula(Node("chain", ("-",), pair), text, key, scope, symbol == "==")._replace(
                strict=symbol in ("<", ">")
            )
            for pair in pairs
        ]
    return formulas
