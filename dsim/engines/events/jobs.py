"""Jobs: their records are taken from a pool, and go back to it."""

from __future__ import annotations

from dsim.engines.compiled import inline
from dsim.engines.events import rings
from dsim.engines.events.world import NONE, World

CLOCK = {"job_heads": "u4", "job_rows": "u4", "jobs": "i8"}
"""The rows that are heads of rings, the rows that have ever been used, and the jobs present."""
JOB = {"step": "u4", "next_step": "u4", "born": "c16"}
"""A job that is not in the network has no `step`, and one that is about to leave no `next_step`."""

SPARE = 1
"""The head of the ring of records that can be used again."""
FIRST_FREE_HEAD = 2


@inline
def has_room(world: World) -> bool:
    """Whether the table can hold one more job."""
    clock = world.clock[0]
    return clock.job_heads + clock.jobs < len(world.jobs)


@inline
def new_job(world: World, k: int) -> int:
    """A job that is about to enter at step k."""
    clock = world.clock[0]
    j = world.jobs[SPARE].next
    if j == SPARE:
        j = clock.job_rows
        clock.job_rows += 1
    else:
        rings.remove(world.jobs, j)
    job = world.jobs[j]
    job.step, job.next_step, job.born = NONE, k, clock.now
    job.counted_until = clock.now
    clock.jobs += 1
    return j


@inline
def retire(world: World, j: int) -> None:
    """Forget a job that has left the network."""
    world.jobs[j].step = NONE
    rings.insert_after(world.jobs, SPARE, j)
    world.clock[0].jobs -= 1
