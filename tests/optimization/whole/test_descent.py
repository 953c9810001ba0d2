"""The descent on many counts, with closed forms for runs, against dynamic programming."""

from functools import cache

import numpy as np
import pytest

from dsim.experiment.preparation import prepare
from dsim.optimization.space import Space
from dsim.optimization.whole.descent import Descent
from dsim.optimization.whole.lattice import Lattice
from dsim.optimization.whole.outcomes import Outcome
from tests.optimization.whole.problems import jobs_in, line

JOBS = cache(jobs_in)


@pytest.mark.parametrize("seed", [14, 17])
def test_the_cheapest_servers_for_24_stations(seed):
    random = np.random.default_rng(seed)
    loads, prices = random.uniform(0.3, 15, 24).tolist(), random.integers(1, 6, 24).tolist()
    names, limit = [f"c{k}" for k in range(24)], 1.1 * sum(loads)
    goal = {
        "minimize": " + ".join(f"{price} * {name}" for price, name in zip(prices, names)),
        "over": dict.fromkeys(names, [1, 40]),
        "subject_to": [f"wip <= {limit}"],
    }
    spec = {"parameters": dict.fromkeys(names, 30), "network": line(loads), "optimize": goal}
    prepared = prepare(spec)
    lattice = Lattice(Space(prepared.study, prepared.goal, {}))

    @cache
    def outcome(design):
        wip = sum(map(JOBS, design, loads))
        values = np.array([np.dot(prices, design), wip - limit])
        return Outcome.of(lattice, design, values, "overloaded" if wip == np.inf else "")

    end = Descent(lattice, lambda designs: list(map(outcome, designs)), 100, 40).from_afar(
        (30,) * 24
    )
    least_wip = np.append(0, np.full(2000, np.inf))  # for each amount that is spent
    for load, price in zip(loads, prices):
        options = [
            np.append([np.inf] * price * c, least_wip[: -price * c]) + JOBS(c, load)
            for c in range(1, 41)
        ]
        least_wip = np.min(options, axis=0)
    assert end.values[0] == np.argmax(least_wip <= limit)
    assert outcome.cache_info().currsize < 1000
