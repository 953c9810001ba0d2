"""The choice of a served job's next step."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline, records
from dsim.engines.events import luck
from dsim.engines.events.world import NONE, Draft, World
from dsim.engines.random import STRIDE, scramble, split, uniform
from dsim.models import features
from dsim.models.network import Network
from dsim.models.parts import Step

FEATURES = features.named("routing")
STATION = {"holding": "u4"}
"""The jobs here that are done."""
STEP = {
    "first_branch": "u4",
    "has_choice": "?",
    "route_stream": "u8",
    "onward": "u4",
    "completes": "?",
}
"""A step with no choice has its one branch here too, which spares a large model a read."""
JOB = {"completes": "?"}
_BRANCH = records(threshold="f8", step="u4", completes="?", **luck.SUMS)


def lay_out(network: Network, draft: Draft) -> np.ndarray:
    """Fill in the steps, and return the table of branches."""
    own = [_branches(network, step) for step in network.steps]
    counts = np.array([len(branches) for branches in own])
    draft.steps["first_branch"], draft.steps["has_choice"] = counts.cumsum() - counts, counts > 1
    table = np.array([(*branch, 0, 0) for branches in own for branch in branches], _BRANCH)
    firsts = table[draft.steps["first_branch"]]
    draft.steps["onward"], draft.steps["completes"] = firsts["step"], firsts["completes"]
    return table


def _branches(network: Network, step: Step) -> list[tuple[float, int, bool]]:
    """A closed job that completes goes on to one of its source's first steps. A job that forks goes
    nowhere itself.
    """
    if step.fork:
        return [(1.0, NONE, False)]
    source = network.sources[step.source]
    restarts = source.entries if source.population else [(NONE, 1.0)]
    options = [(float(p), to, False) for to, p in step.next]
    options += [(float(step.exit) * float(p), to, True) for to, p in restarts]
    options = [option for option in options if option[0] > 0]
    thresholds = np.cumsum([chance for chance, _, _ in options])
    return [(x / thresholds[-1], to, ends) for x, (_, to, ends) in zip(thresholds, options)]


@inline
def start(world: World, stream: Any) -> None:
    """Begin a replication, with a stream for each step."""
    for step in world.steps:
        step.route_stream = split(stream, step.stream_number)


@inline
def choose_next(world: World, j: int) -> None:
    """Choose the next step of a job whose service has ended."""
    job = world.jobs[j]
    step = world.steps[job.step]
    job.next_step, job.completes = step.onward, step.completes
    if step.has_choice:
        step.route_stream += STRIDE
        b, u = step.first_branch, uniform(scramble(step.route_stream))
        while u >= world.branches[b].threshold:
            b += 1
        luck.note(world, world.branches[b], 1.0)
        job.next_step, job.completes = world.branches[b].step, world.branches[b].completes
    world.stations[step.station].holding += 1
