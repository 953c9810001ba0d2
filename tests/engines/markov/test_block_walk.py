"""Paths of a network whose state is kept in place, against invariants and the whole chain."""

import numpy as np
import pytest
from pytest import approx

from dsim.engines.markov.block_walk import UNITS, Blocks, BlockWalker, Coordinates
from dsim.engines.markov.live_state import channel_keys, first_state
from dsim.engines.markov.rule_builder import build_rules
from dsim.engines.markov.rules import JOB
from dsim.errors import Deadlock
from dsim.estimators.gradients.forgetting.workloads import features
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
from tests.estimators.test_random_networks import PARAMETERS, solvable_network
from tests.helpers import queue


def rules_of(network, **top):
    network = parse(network).data if isinstance(network, str) else network
    return build_rules(prepare({"network": network, **top}).problems[0].model)


def path(rules, unit, length, block, coordinates=None):
    walker = BlockWalker(rules, first_state(rules), coordinates or Coordinates.none(rules), block)
    walker.seed(np.uint64(1), 0)
    parts = [[table.copy() for table in blocks] for blocks in walker.walk(unit, length)]
    return Blocks._make(map(np.concatenate, zip(*parts)))


@pytest.mark.parametrize("seed", range(4))
def test_the_lazy_sums_of_a_block_are_those_of_its_events(seed):
    rules = rules_of(solvable_network(seed)[0], parameters=PARAMETERS)
    member = features(rules)
    of_kinds = member @ (np.random.default_rng(seed).normal(size=(member.shape[1], 3)) * [0, 1, 1])
    coordinates = Coordinates(np.array([1.0, 0.0, 5.0]), of_kinds)
    events, blocks = (path(rules, "transitions", 2000, size, coordinates) for size in (1, 50))
    for name in ("progress", "held", "made", "enabled"):
        by_event, by_block = getattr(events, name), getattr(blocks, name)
        assert by_event.reshape(40, 50, *by_event.shape[1:]).sum(axis=1) == approx(by_block)
    time = events.progress[:, [UNITS.index("horizon")]]
    assert events.first * time == approx(coordinates.origin * time + events.held @ of_kinds)
    assert events.enabled == approx(events.enabled[:, :, :1] * events.first[:, None])
    made = events.made.argmax(axis=1)
    assert (events.enabled[np.arange(2000), channel_keys(rules)[1][made], 0] > 0).all()


@pytest.mark.parametrize("unit", UNITS)
def test_a_walk_ends_with_the_event_that_completes_its_length(unit):
    gone = path(rules_of(queue()), unit, 1001, 1).progress[:, UNITS.index(unit)]
    assert gone[:-1].sum() < 1001 <= gone.sum()
    assert path(rules_of(queue()), unit, 1001, 64).progress[:, 0].sum() == len(gone)


def test_more_ranks_than_a_word_has_bits():
    """Under preemptive last buffer first served, one job at most is past its first step."""
    route = [{"station": "A", "service": {"mean": 0.01}}] * 70
    network = {"kind": "reentrant_line", "arrival": {"rate": 1}, "route": route}
    rules = rules_of(network | {"discipline": "lbfs", "preemptive": True})
    events, kinds = path(rules, "transitions", 10_000, 1), rules.tables.kinds
    later = events.held @ ((kinds["role"] == JOB) & (kinds["step"] > 0)) / events.progress[:, 1]
    assert set(later.round(6)) == {0, 1} and events.progress[:, 2].sum() > 100


def test_a_deadlock_is_found_while_arrivals_go_on():
    network = """{kind: reentrant_line, arrival: {rate: 1}, stations: {A: {capacity: 1},
        B: {capacity: 1}}, route: [{station: A, service: {rate: 1}},
        {station: B, service: {rate: 1}}, {station: A, service: {rate: 1}}]}"""
    with pytest.raises(Deadlock, match="A and B|A, B"):
        path(rules_of(network), "transitions", 1000, 10)
