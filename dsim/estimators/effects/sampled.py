"""Gradients of any simulated network, by differences on common random numbers; see `design`.

Parameters that put paths out of step have a design of their own, so that their noise stays out of
the others. Where the bias of a step stands out of the noise, the design is run again with a
shorter one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsim import limits
from dsim.errors import SpecError, Untrusted, listing
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.estimators.effects import design, runs
from dsim.estimators.effects.design import Effects, Layout
from dsim.estimators.effects.findings import Findings
from dsim.estimators.sampling.rare_draws import FEW
from dsim.models import shifting
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import ROUNDING, Estimate, student

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

BUDGET = 4
"""The events of a pass, as a multiple of those of the run itself."""
_LEAST_EVENTS = 750_000
"""For each replication of default length, over all points. That makes two to five seconds."""
_MOST_UNASKED = 2
"""How far the smallest sound design may pass the budget, if the spec doesn't ask for it."""
_PASSES, _SHORTEST = 3, 0.1
"""Each further pass has at least this share of the last one's steps."""
_IN_STEP, _OUT_OF_STEP = 0.5, 0.8
"""The share of the longest steps to start with, if the budget allows more than the shortest runs.
Paths that stay in step are hardly noisier for a short one."""
_NEGLIGIBLE = 0.003
"""A bias below this share of the largest effect is not worth another pass."""
_ROUGH = 0.25
"""A bias above this share of the largest effect means that the metric is not smooth."""
_FEWEST_MOVED = 10
_SHARES = ("probability", "service_level", "on_time")


class _Group(NamedTuple):
    """Parameters that are moved together."""

    names: list[str]
    steps: np.ndarray
    layout: Layout
    run: runs.Run
    kinky: np.ndarray

    @property
    def shares(self) -> tuple[float, ...]:
        return (*design.SHARES, 0.0) if self.kinky.any() else design.SHARES

    @property
    def events(self) -> float:
        return len(self.layout.rows) * len(self.shares) * self.run.events


def gradients(
    problem: Problem[Network],
    answer: Answer,
    metrics: Sequence[str],
    leading: Sequence[str],
    settings: Settings,
    context: Context,
    points: int,
) -> Findings:
    """Of some metrics of the answer at one of so many points. The steps suit the `leading` ones."""
    found, parameters = Findings(), problem.gradients
    try:
        sizes = runs.sizes(problem.bare(), metrics, settings, context)
        (tables,) = context.map(_room, sizes.is_steady, [problem], "choosing steps")
        room = shifting.Room(*tables)
        if at_edge := [p for p, step in zip(parameters, room.alone) if not step]:
            found.lack(
                [f"gradient.{metric}.{p}" for metric in metrics for p in at_edge],
                f"no gradients by {listing(at_edge)}: a step one way would leave the range, as a "
                "probability of 0 would; move it inside, or compare `scenarios`",
            )
        budget = _budget(sizes, answer, settings, points)
        groups = _groups(problem, room, sizes, budget, context)
        events = sum(group.events for group in groups)
        if why := _too_costly(events, budget, settings, context):
            found.lack([], why)
            return found
        before = context.usage.events
        for number, group in enumerate(groups):
            own = context.branched(Purpose.EFFECTS, number)
            group, effects = _passes(problem, group, metrics, leading, own)
            _add(found, group, effects, answer, metrics, settings.level)
        found.details["gradient_events"] = context.usage.events - before
        found.details["gradient_budgets"] = float(f"{events / budget:.2g}")
    except Untrusted as finding:
        found.lack(
            [f"gradient.{metric}.{p}" for metric in metrics for p in parameters],
            f"no gradients, since a run beside this point failed: {finding}",
        )
    return found


def _room(is_steady: bool, problem: Problem[Network]) -> tuple[np.ndarray, ...]:
    """As plain arrays, which a journal keeps."""
    values = {name: problem.value_of(name) for name in problem.gradients}
    return tuple(shifting.room(problem.model, values, is_steady))


def _budget(sizes: runs.Sizes, answer: Answer, settings: Settings, points: int) -> float:
    replications = answer.details.get("replications") or sizes.replications
    each = BUDGET * sizes.replication
    if sizes.is_steady and not settings.length:
        each = max(each, _LEAST_EVENTS / points)
    budget = replications * each
    return min(budget, settings.max_events / _PASSES) if settings.max_events else budget


def _too_costly(events: float, budget: float, settings: Settings, context: Context) -> str | None:
    most = settings.max_events or limits.EVENTS * context.workers
    if settings.gradients is None and events > min(_MOST_UNASKED * budget, most):
        return (
            f"gradients would take {events:.1e} more events, which is past their budget; ask for "
            "them with `gradients: all`, or name a few"
        )
    if events > most:
        raise SpecError(
            f"these gradients would take about {events:.1e} events, past the limit of {most:g}; "
            "name fewer, or allow it with a larger max_events",
            ("estimator", "gradients"),
        )
    return None


def _groups(
    problem: Problem[Network],
    room: shifting.Room,
    sizes: runs.Sizes,
    budget: float,
    context: Context,
) -> list[_Group]:
    names, apart = np.array(problem.gradients), list(shifting.out_of_step(problem.model))
    kinky = np.isin(names, list(shifting.of_fixed_times(problem.model)))
    is_apart, shortest = np.isin(names, apart), sizes.of(0).events
    members = [(room.alone > 0) & own for own in (~is_apart, is_apart)]
    members, groups = [own for own in members if own.any()], []
    for own in members:
        block = design.signs(int(own.sum()), context.key(Purpose.EFFECTS))
        steps = room.alone[own] * design.shares_of_steps(block, room.use[:, own])
        events = budget / len(members) / (len(design.SHARES) + kinky[own].any())
        # A run of twice the least length spends a quarter of its events on warm-up.
        layout = Layout.of(block, events / (2 * shortest))
        run = sizes.of(events / len(layout.rows))
        if run.events > shortest:
            steps *= _OUT_OF_STEP if is_apart[own].any() else _IN_STEP
        groups.append(_Group(names[own].tolist(), steps, layout, run, kinky[own]))
    return groups


def _passes(
    problem: Problem[Network],
    group: _Group,
    metrics: Sequence[str],
    leading: Sequence[str],
    context: Context,
) -> tuple[_Group, Effects]:
    """The design with the steps that gave the least error."""
    watched = [metrics.index(name) for name in leading]
    effects = _pass(problem, group, metrics, context.branched(Purpose.EFFECTS, 0))
    for number in range(1, _PASSES):
        bearable = np.maximum(effects.noise / 2, _NEGLIGIBLE * np.abs(effects.values).max(axis=0))
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(effects.step_bias / bearable)[:, watched].max(axis=0)
        if excess.max() <= 2:
            break
        worst = watched[int(excess.argmax())]
        is_rough = _is_rough(effects)[:, worst].any()
        factor = _SHORTEST if is_rough else max(excess.max() ** (-1 / 3), _SHORTEST)
        shorter = group._replace(steps=factor * group.steps)
        again = _pass(problem, shorter, metrics, context.branched(Purpose.EFFECTS, number))
        if not is_rough and again.errors[:, worst].sum() > factor * effects.errors[:, worst].sum():
            break
        group, effects = shorter, again
    return group, effects


def _pass(
    problem: Problem[Network], group: _Group, metrics: Sequence[str], context: Context
) -> Effects:
    shared = (problem.bare(), group, metrics, context.key(Purpose.REPLICATIONS))
    rows = list(context.map(_row, shared, range(len(group.layout.rows)), "gradients"))
    context.usage.events += sum(events for _, events in rows)
    table = np.array([values for values, _ in rows])
    return design.effects(group.layout, table[:, :, 0], table[:, :, 1], group.kinky)


def _row(
    shared: tuple[Problem[Network], _Group, Sequence[str], np.uint64], row: int
) -> tuple[np.ndarray, int]:
    problem, group, metrics, key = shared
    move, found = group.layout.rows[row] * group.steps, list[Any]()
    for share in group.shares:
        network = shifting.shifted(problem.model, dict(zip(group.names, (share * move).tolist())))
        moved = replace(problem, model=network)
        found.append(group.run.measure(moved, metrics, key, group.layout.stream(row)))
    return np.array([values for values, _ in found]), sum(events for _, events in found)


def _is_rough(effects: Effects) -> np.ndarray:
    return effects.step_bias > np.maximum(
        _ROUGH * np.abs(effects.values).max(axis=0), effects.noise
    )


def _add(
    found: Findings,
    group: _Group,
    effects: Effects,
    answer: Answer,
    metrics: Sequence[str],
    level: float,
) -> None:
    down, up = effects.reach(student(level, group.layout.freedom))
    errors, rough = effects.errors, _is_rough(effects)
    seldom, kinked = dict[str, list[str]](), dict[str, list[str]]()
    for m, metric in enumerate(metrics):
        base = answer.metrics[metric]
        rounding = ROUNDING * abs(base.value)
        is_rare = _is_rare(metric, base) or 0 < effects.moved[m] < _FEWEST_MOVED
        for k, (parameter, step) in enumerate(zip(group.names, group.steps.tolist())):
            name = f"gradient.{metric}.{parameter}"
            value = float(effects.values[k, m]) / step + 0.0
            stderr = math.hypot(errors[k, m], rounding) / step
            if is_rare or not math.isfinite(value + stderr):
                seldom.setdefault(metric, []).append(name)
            elif rough[k, m] and effects.step_bias[k, m] > rounding:
                kinked.setdefault(parameter, []).append(name)
            else:
                below, above = (float(x[k, m] + 2 * rounding) / step for x in (down, up))
                found.metrics[name] = Estimate(value, stderr, (value - below, value + above))
    if seldom:
        found.lack(
            [name for names in seldom.values() for name in names],
            f"no gradients of {listing(seldom, 4)}: the runs saw too few cases; make them longer",
        )
    if kinked:
        found.lack(
            [name for names in kinked.values() for name in names],
            f"some gradients by {listing(kinked, 4)} are missing: the metric has a kink or a jump "
            "here, as where fixed times are equal; sweep it, or make the times differ",
        )


def _is_rare(metric: str, base: Estimate) -> bool:
    """Whether the metric itself rests on few cases."""
    seen = abs(base.value)
    if any(word in metric for word in _SHARES):
        seen = min(seen, abs(1 - base.value))
    return base.stderr is not None and base.stderr > 0 and seen**2 <= FEW * base.stderr**2
