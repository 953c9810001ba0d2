"""The calendar against a sorted list."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dsim.engines.events import calendar
from dsim.engines.events.build import build_world
from dsim.engines.events.calendar import Tier
from dsim.engines.events.world import NONE
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
from tests.helpers import queue

NETWORK = prepare({"network": parse(queue(more="servers: 7")).data}).problems[0].model
TIMES = [0j, 1 - 1e-20j, 1 + 0j, 1 + 1e-20j, complex(np.nextafter(1, 2)), 2 + 0j, 1e300 + 0j]
"""Some differ only in the bits that a node of the tournament leaves out."""


@given(
    st.lists(st.tuples(st.integers(0, 7), st.sampled_from([None, *TIMES]), st.sampled_from(Tier)))
)
def test_the_next_timer_is_first_by_time_then_tier_then_when_it_was_set(changes):
    world, running = build_world(NETWORK)[0], {}
    calendar.rebuild(world)
    world = world._replace(
        clock=world.clock.view(np.recarray), timers=world.timers.view(np.recarray)
    )
    for number, (t, time, tier) in enumerate(changes):
        if time is None:
            calendar.stop_timer(world, t)
            running.pop(t, None)
        else:
            calendar.set_timer(world, t, time, tier)
            running[t] = (time.real, time.imag, tier, number)
        assert calendar.next_timer(world) == min(running, key=running.get, default=NONE)
