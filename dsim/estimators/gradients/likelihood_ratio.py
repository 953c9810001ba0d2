"""The regenerative likelihood-ratio estimator (the re-entrant paper, equations 8 to 13).

One path of the jump chain gives the means and every gradient of a Markov or phase-type network, in
bounded memory. Cycles are pooled over all replications, and the pooled mean stands in for the
paper's running estimate of eta. Control variates are kept only for the quantities whose variance
they lower, without moving their mean, on a second pilot run.

Where cycles are rare, and none are asked for, `forgetting` answers instead.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsim.engines.markov import cycle_walk
from dsim.engines.markov.rule_builder import build_rules
from dsim.engines.markov.scope import MARKOV_FEATURES, markov_obstacle
from dsim.engines.tally import TIME
from dsim.estimators.contract import Answer, Context, Method, Purpose, in_turn, usual_headline
from dsim.estimators.gradients.forgetting import windowed
from dsim.estimators.sampling import driver, regeneration
from dsim.estimators.sampling.control_variates import fit_controls
from dsim.estimators.sampling.regeneration import CycleSampler, find_home, run_length
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Jackknife

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_FIT_STEPS = (50_000, 1_000_000)
_CHECK_BATCHES = 16
_PLAIN_CYCLES = 3000
"""A gradient without control variates is skewed, and needs more cycles for its interval to hold."""


def prepare(
    shared: tuple[Settings, np.uint64], problem: Problem[Network]
) -> tuple[dict[str, Any], int]:
    """The pilot runs: the fields of a CycleSampler that they decide, and their events."""
    settings, key = shared
    rules = build_rules(problem.model)
    home = find_home(rules, key)
    unit, length = run_length(home, settings)
    found: dict[str, Any] = {
        "home": home,
        "unit": unit,
        "length": length,
        "details": {"control_variates": "off"},
    }
    longer = run_length(home, settings, _PLAIN_CYCLES)[1] if problem.gradients else length
    if settings.control_variates is False:
        return found | {"length": longer}, home.events
    cycle = home.per_cycle[cycle_walk.STEPS]
    planned = (
        (settings.replications or 32)
        * length
        * cycle
        / home.per_cycle[cycle_walk.UNITS.index(unit)]
    )
    steps = float(np.clip(max(planned / 100, 2000 * cycle), *_FIT_STEPS))
    plain = CycleSampler(
        problem, rules, home, "transitions", steps / 2, parameters=problem.gradients
    )
    fit, events = fit_controls(rules, home.state, plain.rates, key, steps)
    without, within = _check(plain, key), _check(replace(plain, fit=fit), key)
    allowed = 6 * (without.errors + within.errors) + 1e-9 * np.abs(without.means).max()
    agrees = np.abs(within.means - without.means) <= allowed
    helps = agrees & (within.errors < 0.8 * without.errors)
    helps_slopes = agrees.all() and within.gradient_error < without.gradient_error + np.log(0.8)
    if helps.any() or helps_slopes:
        found["fit"] = replace(
            fit, for_tally=fit.for_tally * helps, for_rewards=fit.for_rewards * helps_slopes
        )
    found["length"] = length if helps_slopes else longer
    found["details"] = {"control_variates": "on" if "fit" in found else "off, as they did not help"}
    return found, home.events + events + 2 * without.events


class _Check(NamedTuple):
    """A short run: each tally column's mean and error, and the mean log error of the headline's
    gradients.
    """

    means: np.ndarray
    errors: np.ndarray
    gradient_error: float
    events: int


def _check(sampler: CycleSampler, key: np.uint64) -> _Check:
    rows, events = sampler.run(key, range(3, 4), _CHECK_BATCHES, 0)
    jackknife, size = Jackknife(rows, np.ones(len(rows))), sampler.rules.tally.size
    totals, values = jackknife.totals(), jackknife.evaluate(sampler.metrics)
    errors = [
        jackknife.stderr(values[f"gradient.{usual_headline(sampler.problem)}.{p}"])
        for p in sampler.parameters
    ]
    mean_log = float(np.mean(np.log(np.maximum(errors, 1e-300)))) if errors else np.inf
    means = totals[:, :size] / totals[:, TIME, None]
    return _Check(means[0], jackknife.stderr(means), mean_log, events)


def _solve(problem: Problem[Network], settings: Settings, context: Context) -> Answer:
    if not (settings.cycles or regeneration.regenerates_often([problem], context)):
        return windowed.solve(problem, settings, context)
    ((found, events),) = context.map(
        prepare, (settings, context.key(Purpose.PILOT)), [problem], "pilot run"
    )
    context.usage.events += events
    sampler = CycleSampler(
        problem, build_rules(problem.model), parameters=problem.gradients, **found
    )
    return driver.sample(sampler, settings, context)


LIKELIHOOD_RATIO = Method(
    supports=MARKOV_FEATURES,
    obstacle=lambda problem: markov_obstacle(problem.model),
    options=lambda problem: regeneration.OPTIONS | {"gradients", "control_variates"},
    solve=in_turn(_solve),
    sampled=True,
)
