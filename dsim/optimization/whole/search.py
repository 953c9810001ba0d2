"""One search for whole numbers: a sound start, descents, a race, and a fresh run of the winner."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

from dsim import limits
from dsim.errors import SpecError
from dsim.estimators import auto, registry
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.estimators.exact import quickest
from dsim.estimators.sampling.driver import Sampler
from dsim.models.problem import Problem
from dsim.optimization import continuous
from dsim.optimization.landscape import for_searching
from dsim.optimization.space import Space
from dsim.optimization.whole import report
from dsim.optimization.whole.descent import Descent
from dsim.optimization.whole.lattice import Design, Lattice, as_design
from dsim.optimization.whole.race import Race, Rules
from dsim.optimization.whole.runs import Runner, Sample
from dsim.optimization.whole.start import sound_start
from dsim.optimization.whole.tuning import Tuner
from dsim.spec.questions.settings import Settings

_ROUGH, _FINE = 32, 8
"""An ordinary run has this many times the replications of a design in the first descent; and of one
in the second descent, or in the first round of the race."""
_FEWEST_LONG, _FEWEST_SHORT = 2, 16
"""Replications in the first descent. A run from the start can't be cut into batches."""
_DEEPEST, _DEEPEST_FOR_PRECISION = 8, 64
"""The ordinary runs that one design may get in the race, without `max_replications`."""
_ROUND_BUDGET = 8
"""The ordinary runs that a leader's rivals share in one round, without that or `precision`."""
_MORE_WARMUP = 2
"""All designs share the length of one run and this many times its warm-up, to stay in step."""
_DESCENT_TASKS = 6
"""A descent needs only a rough idea of its errors."""
_SMALL_CHAIN = 2000
_LEADS, _USUAL, _FIRST_ROUND = 3, 9, 10
"""Each use has random numbers of its own. The descents have 0 and 1, and tuning has 2."""


class _Breadth(NamedTuple):
    """How many designs can be afforded; see `Rules`."""

    listed: int
    pairs: int


_QUICK, _COSTLY = _Breadth(500, 200), _Breadth(100, 40)
_QUICK_TUNED, _COSTLY_TUNED = _Breadth(40, 24), _Breadth(8, 6)


def optimize(
    spaces: Sequence[Space], context: Context
) -> tuple[str, str | None, list[tuple[Problem[Any], Answer]]]:
    """The estimator, why it was chosen, and the problem and answer of each winner."""
    lattices = [Lattice(space) for space in spaces]
    starts = [sound_start(lattice) for lattice in lattices]
    kind, reason = spaces[0].study.settings.kind, None
    if kind == "auto":
        choices = _choices(lattices, starts)
        kind, reason = choices[0]
        if kind == "exact" and len(choices) > 1:
            tried = [_quick_race(x, start, context) for x, start in zip(lattices, starts)]
            races = [race for race in tried if race and not report.unsolved_rivals(race)]
            if len(races) == len(tried):
                return kind, reason, [_confirmed(race, context) for race in races]
            kind, reason = choices[1][0], "exact has no quick answer for a design that may be best"
            starts = [race.leader.design if race else x for race, x in zip(tried, starts)]
    races = [_race(x, kind, start, context) for x, start in zip(lattices, starts)]
    return kind, reason, [_confirmed(race, context) for race in races]


def _choices(lattices: Sequence[Lattice], starts: Sequence[Design]) -> list[tuple[str, str]]:
    """The estimator for `auto`, and after exact the one to fall back on. Among those that sample,
    only `simulation` suits every design and keeps their random numbers in step.
    """
    space = lattices[0].space
    settings, problems = space.study.settings, []
    for lattice, start in zip(lattices, starts):
        problems.append(_at(lattice, _within_reach(lattice, "exact", start, True)))
    choices = auto.candidates(problems, settings)
    sampled = [x for x in choices if x[0] == "simulation"] or choices[1:2]
    if space.goal.needs_percentiles:
        registry.check("simulation", problems, settings)
        return [("simulation", "the goal uses a percentile, which only simulation gives")]
    if choices[0][0] == "exact":
        return [choices[0], *sampled]
    return sampled if sampled and sampled[0][0] == "simulation" else choices[:1]


def _at(lattice: Lattice, design: Design) -> Problem[Any]:
    space = lattice.space
    problem = space.problem(lattice.point(design, space.start[~lattice.is_whole]))
    return (problem or space.study.first).bare()


def _within_reach(lattice: Lattice, kind: str, start: Design, only_if_quick: bool) -> Design:
    """The start; or the smallest sound design, if the start is too large for the estimator."""

    def is_too_large(design: Design) -> bool:
        problem = _at(lattice, design)
        return bool(registry.refusal(kind, [problem])) or (
            only_if_quick and not quickest.is_quick(problem)
        )

    if not is_too_large(start):
        return start
    from_below = copy(lattice)
    from_below.start = as_design(lattice.low)
    try:
        smallest = sound_start(from_below)
    except SpecError:
        return start
    return start if is_too_large(smallest) else smallest


def _race(lattice: Lattice, kind: str, start: Design, context: Context) -> Race:
    """Descend, and race what that finds."""
    runner, start = (
        _runner(lattice, kind, context, False),
        _within_reach(lattice, kind, start, False),
    )
    return _sampled_race(runner, start) if runner.is_sampled else _exact_race(runner, start)


def _quick_race(lattice: Lattice, start: Design, context: Context) -> Race | None:
    """By `exact`, of the designs that it solves quickly; None if it can't even start."""
    runner, start = (
        _runner(lattice, "exact", context, True),
        _within_reach(lattice, "exact", start, True),
    )
    runner.evaluate([Sample(0, runner.settings)], [start])
    if start in runner.failures and runner.failures[start].may_be_good:
        return None
    return _exact_race(runner, start)


def _runner(lattice: Lattice, kind: str, context: Context, only_if_quick: bool) -> Runner:
    settings = for_searching(lattice.space.study.settings, kind)
    return Runner(lattice, kind, Tuner(lattice, kind, settings, context), context, only_if_quick)


def _exact_race(runner: Runner, start: Design) -> Race:
    lattice, sample = runner.lattice, Sample(0, runner.settings)
    evaluate = partial(runner.evaluate, [sample])
    evaluate([start])  # its size says how many designs can be afforded
    descent = Descent(lattice, evaluate, lattice.space.goal.max_iterations, _breadth(runner).pairs)
    end = descent.from_afar(start)
    rules = Rules([sample], 1.0, 0.0, math.inf, *_breadth(runner))
    race = Race(runner, rules, descent.slopes, descent.iterations_left)
    race.run([end.design, *(x for x in runner.latest if lattice.allows(x)[0])])
    return race


def _breadth(runner: Runner) -> _Breadth:
    lattice = runner.lattice
    states = max((details.get("states", 0) for details in runner.details.values()), default=0)
    is_costly = runner.is_sampled or states > _SMALL_CHAIN or lattice.space.study.spec.observe
    if lattice.is_whole.all():
        return _COSTLY if is_costly else _QUICK
    return _COSTLY_TUNED if is_costly else _QUICK_TUNED


def _sampled_race(runner: Runner, start: Design) -> Race:
    lattice, given = runner.lattice, runner.lattice.space.study.settings
    problem, settings = _at(lattice, start), runner.settings
    usual = given.replications or _usual_replications(runner, problem, settings)
    is_long = lattice.space.needs_steady_state(problem)
    fewest = _FEWEST_LONG if is_long else _FEWEST_SHORT
    most = given.max_replications or usual * (
        _DEEPEST_FOR_PRECISION if given.precision else _DEEPEST
    )
    most = min(max(most, 2), limits.REPLICATIONS)
    rough, fine = (
        min(max(usual // _ROUGH, fewest), most),
        min(max(usual // _FINE, 2 * fewest), most),
    )
    runner.tuner.settings = _with(runner.tuner.settings, fine)

    breadth, moves = _breadth(runner), lattice.space.goal.max_iterations
    sample = _in_step(runner, Sample(0, _with(settings, rough), _DESCENT_TASKS), start)
    descent = Descent(lattice, partial(runner.evaluate, [sample]), moves, breadth.pairs)
    # Where every design will race, the descent only has to find one that sets the run length.
    is_listed = lattice.everything is not None and len(lattice.everything) <= breadth.listed
    end = descent.from_afar(start, is_thorough=not is_listed)
    sample = _in_step(runner, Sample(1, _with(settings, fine), _DESCENT_TASKS), end.design)
    if fine > rough and not is_listed and (len(start) > 1 or not lattice.is_known[0]):
        descent.evaluate = partial(runner.evaluate, [sample])
        end = descent.from_nearby(end.design)

    rounds = [
        Sample(_FIRST_ROUND + k, _with(sample.settings, size))
        for k, size in enumerate(_round_sizes(fine, most))
    ]
    budget = math.inf if given.max_replications or given.precision else _ROUND_BUDGET * usual
    rules = Rules(rounds, given.level, given.precision or 0.0, budget, *breadth)
    race = Race(runner, rules, descent.slopes, descent.iterations_left)
    race.run([end.design])
    return race


def _usual_replications(runner: Runner, problem: Problem[Any], settings: Settings) -> int:
    """Those of an ordinary run. For short paths the estimator chooses, so it is run to find out."""
    if problem.passage or problem.observation:
        context = runner.context.branched(Purpose.OPTIMIZATION, _USUAL)
        answer = registry.method(runner.kind).solve([problem], settings, context)[0]
        runner.replications += answer.details.get("replications", 0)
        return int(answer.details.get("replications", Sampler.replications))
    return Sampler.replications


def _with(settings: Settings, replications: int) -> Settings:
    return settings.model_copy(update={"replications": replications})


def _in_step(runner: Runner, sample: Sample, design: Design) -> Sample:
    """The sample with the run length that a design gets. Left to their pilots, two designs would
    measure different stretches of the same random numbers.
    """
    settings = sample.settings
    if not runner.lattice.space.needs_steady_state(_at(runner.lattice, design)):
        return sample
    runner.evaluate([sample._replace(number=sample.number + _LEADS)], [design])
    details = runner.details.get(design, {})
    units = [unit for unit in ("horizon", "customers", "transitions") if unit in details]
    if len(units) != 1 or (settings.length and settings.length[0] != units[0]):
        return sample
    update: dict[str, Any] = {units[0]: details[units[0]]}
    if settings.warmup is None and details.get("warmup"):
        update["warmup"] = _MORE_WARMUP * details["warmup"]
    return sample._replace(settings=settings.model_copy(update=update))


def _round_sizes(first: int, most: int) -> list[int]:
    """Each doubles the total, and the last takes what is left."""
    sizes = [first]
    while (left := most - sum(sizes)) >= first:
        sizes.append(sum(sizes) if left >= sum(sizes) + first else left)
    return sizes


def _confirmed(race: Race, context: Context) -> tuple[Problem[Any], Answer]:
    """The winner's run, on random numbers that had no part in choosing it."""
    report.check_feasible(race)
    runner, lattice, design = race.runner, race.lattice, race.leader.design
    if lattice.is_whole.all():
        problem = lattice.space.sound_problem(lattice.point(design, lattice.space.start[:0]))
        settings, before = lattice.space.study.settings, context.usage.events
        answer = registry.method(runner.kind).solve([problem], settings, context)[0]
        report.review(answer, problem, race, context.usage.events - before)
    else:
        space = runner.tuner.space(design)
        problem, answer = continuous.optimum(space, runner.kind, space.start, context)
    report.complete(answer, problem, race)
    return problem, answer
