"""Routes that are probably not what was meant."""

import pytest
from pytest import approx

from tests.helpers import queue, run, values


def test_a_closed_class_without_an_exit_completes_at_its_first_step():
    network = """{kind: queueing_network, classes: {c: {population: 2, route: [
        {station: A, service: {rate: 1}}, {station: B, service: {rate: 1}, next: {1: 1}}]}}}"""
    result = run(network)
    assert (
        values(result)["throughput"] == approx(2 / 3)
        and "counts as a completion" in result.warnings[0]
    )


FLIP = "kind: semi_markov, states: 2, transitions: [{from: 1, to: 2, rate: 1}"


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (
            f"{{{FLIP}, {{from: 2, to: 1, rate: 1}}], sojourn: {{mean: 9}}}}",
            "default sojourn has no effect",
        ),
        (f"{{{FLIP}, {{where: i < 0, rate: 1}}]}}", "transition 2 applies to no pair"),
        (f"{{{FLIP}]}}", "state 2 is never left"),
        (
            (
                "{kind: decision_process, states: 1, actions: [a, b], transitions: [{rate: 1, "
                "action: a}]}"
            ),
            "no state offers the action b",
        ),
        (queue(more="preemptive: true"), "preemptive has no effect"),
        (
            (
                "{kind: reentrant_line, arrival: {rate: 1e-4}, route: [{station: A, service: "
                "{rate: 1}, next: {1: 0.333, 2: 0.666}}, {station: B, service: {rate: 1}}]}"
            ),
            "sums to 0.999",
        ),
    ],
)
def test_input_that_is_probably_a_slip_gets_a_warning(network, words):
    assert any(words in text for text in run(network).warnings)
