"""JSIM's what-if as a sweep."""

import pytest
from pytest import approx

from tests.importers.jmt.writing import Jsim, chances, exp, mm1, time


def jobs(load):
    return load / (1 - load)


def cycle(**classes):
    return Jsim(**classes).queue("Q", exp(1), to="R").queue("R", exp(1), to="Q")


def split():
    model = Jsim().source(exp(1), to=["Q", "R", "Out"], routing=chances(Q=0.2, R=0.6, Out=0.2))
    return model.queue("Q", exp(1)).delay("R", exp(1))


@pytest.mark.parametrize(
    ("model", "metric", "curve"),
    [
        (
            mm1().what_if("ArrivalRate", Class="A", To=0.8, Steps=4),
            "wip",
            {x: jobs(x) for x in (0.5, 0.6, 0.7, 0.8)},
        ),
        (
            mm1().what_if("ArrivalRate", Class="A", From=0.9, To=0.1, Steps=2),
            "wip",
            {0.9: 9, 0.1: 1 / 9},
        ),
        (mm1().what_if("ArrivalRate", single=False, To=150, Steps=2), "wip", {100: 1, 150: 3}),
        (
            mm1(0.5, time("Erlang", 4.0, 2)).what_if(
                "ServiceTimes", Class="A", Station="Q", To=1, Steps=2
            ),
            "wip",
            {x: x / 2 + (x / 2) ** 2 * 1.5 / (2 - x) for x in (0.5, 1)},
        ),
        (
            mm1().what_if("ServiceTimes", single=False, Station="Q", To=50, Steps=2),
            "wip",
            {100: 1, 50: 1 / 3},
        ),
        (
            cycle(A=2).what_if("NumberOfCustomer", Class="A", To=8, Steps=3),
            "throughput",
            {n: n / (n + 1) for n in (2, 5, 8)},
        ),
        (
            cycle(A=1, B=2).what_if("NumberOfCustomer", single=False, To=10, Steps=3),
            "class.A.throughput",
            {n: n / (n + 1) / 3 for n in (3, 6, 9)},
        ),
        (
            cycle(A=2, B=2).what_if("PopulationMix", Class="A", From=0.25, To=0.75, Steps=3),
            "class.A.throughput",
            {n: n / 5 for n in (1, 2, 3)},
        ),
        (
            mm1().what_if("NumberOfServers", Station="Q", From=1, To=2, Steps=2),
            "wip",
            {1: 1, 2: 8 / 15},
        ),
        (
            mm1(size=1).what_if("TotalStationCapacity", Station="Q", From=1, To=2, Steps=2),
            "loss_probability",
            {1: 1 / 3, 2: 1 / 7},
        ),
        (
            split().what_if(
                "RoutingProbabilities",
                Class="A",
                Station="In",
                Destination="Q",
                From=0,
                To=0.6,
                Steps=2,
            ),
            "wip",
            {p: jobs(p) + 0.75 * (1 - p) for p in (0, 0.6)},
        ),
    ],
)
def test_each_point_has_its_closed_form(imported, model, metric, curve):
    found = imported(model).curve(metric)
    assert list(found) == approx(list(curve))
    assert list(found.values()) == approx(list(curve.values()), rel=1e-5)


def test_a_what_if_that_is_switched_off_is_only_mentioned(imported):
    found = imported(mm1().what_if("ArrivalRate", enabled=False, Class="A", To=0.8, Steps=4))
    assert "sweep" not in found.spec and "(ArrivalRate) is switched off" in found.draft.spec


def test_a_what_if_may_pass_saturation(imported):
    found = imported(mm1().what_if("ArrivalRate", Class="A", To=1.25, Steps=4)).curve("wip")
    assert found == {0.5: approx(1), 0.75: approx(3), 1: None, 1.25: None}
