"""The keys of a station."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from dsim import limits
from dsim.errors import Key
from dsim.models.network import Failures, Station
from dsim.spec.values.distributions import DistributionSpec
from dsim.spec.values.fields import Cell, Flag, Section, keyword
from dsim.spec.values.scope import Scope

Disciplines = Literal["fcfs", "lcfs", "ps", "priority", "lbfs", "fbfs"]
Discipline = Annotated[Disciplines, keyword(Disciplines)]


def never_comes(time: DistributionSpec, scope: Scope, key: Key) -> bool:
    """Whether a time is given by a rate of 0. Its parameters then have no gradient."""
    if time.rate is None or time.cells().keys() - {"dist", "rate", "stages"}:
        return False
    rate = replace(scope, mistakes=[]).number(time.rate, (*key, "rate"))
    if rate.value == 0:
        scope.rough.update(rate.slopes)
    return bool(rate.value == 0)


class FailureSpec(Section):
    """Each server fails by the clock, busy or idle."""

    up: DistributionSpec
    repair: DistributionSpec


class StationSpec(Section):
    """Servers with a waiting room."""

    servers: Cell = Field(default=1.0, description="A count, or infinite")
    discipline: Discipline | None = Field(
        default=None, description="Who is served next; default fcfs"
    )
    preemptive: Flag | None = Field(
        default=None, description="A better-ranked job interrupts service"
    )
    capacity: Cell = Field(
        default="infinite", description="Room for jobs, those in service included"
    )
    failures: FailureSpec | None = None

    def station(
        self, name: str, discipline: str, preemptive: bool, scope: Scope, key: Key
    ) -> Station:
        """The model's station. `discipline` and `preemptive` may come from the whole line."""
        servers = scope.count(self.servers, (*key, "servers"), limits.SERVERS)
        failures = None
        if self.failures and not never_comes(self.failures.up, scope, (*key, "failures", "up")):
            at = (*key, "failures")
            scope.fail("infinitely many servers can't fail; give a count", at, math.isinf(servers))
            failures = Failures(
                up=self.failures.up.build(scope, (*at, "up"), positive=True),
                repair=self.failures.repair.build(scope, (*at, "repair"), positive=True),
            )
        return Station(
            name,
            servers=servers,
            capacity=scope.count(self.capacity, (*key, "capacity"), limits.CAPACITY),
            sharing=discipline == "ps",
            newest_first=discipline == "lcfs",
            preemptive=preemptive,
            failures=failures,
        )
