"""Infinitesimal perturbation analysis of a FCFS line (the tandem paper).

One run gives the derivative of every event time by every parameter of any distribution. It is
unbiased only while a small change moves the sample path a little: one class, FCFS, no losses, no
routing choice and no failures. With `warmup: 0` it answers the paper's question, the mean time in
system of N customers who start from empty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.perturbation import tandem
from dsim.engines.perturbation.tandem import COST, END, TOTAL, Tandem
from dsim.engines.tally import MEANS, TIME, Tally
from dsim.errors import Untrusted, listing
from dsim.estimators.contract import Answer, Context, Method, answer_each
from dsim.estimators.sampling import driver
from dsim.estimators.sampling.pilots import Pilot
from dsim.estimators.sampling.warmup import Plan, plan_runs
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


@dataclass
class LineSampler(driver.Sampler):
    """A row holds the customers, the ties, and the sums of `tandem.Sums`."""

    problem: Problem[Network]
    plan: Plan

    def __post_init__(self) -> None:
        self.line, self.tally = (
            Tandem(self.problem.model, self.problem.gradients),
            Tally(self.problem.model),
        )
        self.details, self.most_batches = self.plan.details, self.plan.most_batches
        self.events = self.plan.events

    @property
    def headline(self) -> str:
        return self.plan.finite("cycle_time", self.problem.model)

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        length, warmup, paths = int(self.plan.length), int(self.plan.warmup), len(replications)
        sums = self.line.run(key, replications, warmup, length, batches)
        customers = -np.diff(-np.arange(batches + 1) * length // batches) * paths
        columns = [customers, np.tile(sums.ties, (batches, 1)), sums.line, sums.stages]
        events = paths * (length + warmup) * (1 + len(self.problem.model.steps))
        return np.hstack([column.reshape(batches, -1) for column in columns]), events

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        network, parameters, tally = self.problem.model, self.problem.gradients, self.tally
        size, steps = 1 + len(parameters), len(network.steps)
        per_customer = totals[:, size:] / totals[:, :1]
        line = per_customer[:, : 3 * size].reshape(-1, 3, size)
        waits, services = (
            per_customer[:, 3 * size : 3 * size + steps],
            per_customer[:, 3 * size + steps :],
        )
        # Each array below holds a value, then its derivatives.
        stay, gap = line[:, TOTAL], line[:, END]
        if self.plan.warmup:
            mean = network.arrivals[0].mean
            gap = np.tile(np.append(mean.value, mean.jacobian(parameters)), (len(totals), 1))
        ones = np.ones(steps)
        sums = np.array(
            [
                tally.of_steps(w + s, s, ones, np.eye(1, steps, steps - 1)[0])
                for w, s in zip(waits, services)
            ]
        )
        sums[:, TIME] = gap[:, 0]
        found = tally.metrics(sums)
        rate = 1 / gap[:, :1]
        d_rate = -gap[:, 1:] * rate**2
        d_wip = stay[:, 1:] * rate + stay[:, :1] * d_rate
        d_paid = line[:, COST, 1:] + (waits + services) @ network.costs.jacobian(parameters)
        d_cost = d_paid * rate + line[:, COST, :1] * d_rate
        slopes = dict(zip(MEANS, (d_wip, d_rate, stay[:, 1:], 0 * d_wip, d_cost)))
        return found | {
            f"gradient.{m}.{p}": slopes[m][:, k] for m in MEANS for k, p in enumerate(parameters)
        }

    def review(self, answer: Answer, total: np.ndarray, replications: int) -> None:
        answer.warnings += self.plan.doubts(replications)
        network, parameters = self.problem.model, self.problem.gradients
        time = total[0] * float(network.arrivals[0].mean)
        if not self.plan.review_tails(answer, network, time):
            answer.warnings += self.plan.rare_draws(network, time, answer.metrics)
        if tied := [p for p, ties in zip(parameters, total[1:]) if ties > 3 + 1e-5 * total[0]]:
            answer.withhold(parameters=tied)
            answer.warnings.append(
                f"events coincide, so the cycle time has a kink in {listing(tied)} and no "
                "derivative; make the fixed times differ slightly"
            )


def _solve(problems: Sequence[Problem[Any]], settings: Settings, context: Context) -> list[Answer]:
    networks = [problem.model for problem in problems]
    plans: Sequence[Plan | Untrusted]
    if settings.is_from_start:  # no pilot, which spares it the event simulation
        pilots = [Pilot(0, 0.0, 0.0, True, {"customers": 1 / (1 + len(x.steps))}) for x in networks]
        plans = [Plan("customers", settings.customers or 0, 0, pilot) for pilot in pilots]
    else:
        plans = plan_runs(networks, settings, context, "customers")

    def solve(problem: Problem[Network], plan: Plan) -> Answer:
        return driver.sample(LineSampler(problem, plan), settings, context)

    return answer_each(problems, plans, solve, context)


IPA = Method(
    supports=tandem.FEATURES,
    needs="it needs a FCFS line; elsewhere the sample path jumps, and IPA is biased",
    options=lambda problem: driver.OPTIONS | {"customers", "warmup", "gradients"},
    solve=_solve,
    sampled=True,
)
