"""The tables of what matters most."""

from dsim.presentation import rankings
from dsim.results.result import Point
from dsim.statistics import Estimate
from tests.helpers import queue, run


def sampled(value, half):
    return Estimate(value, half / 2, (value - half, value + half))


def tables(point):
    return [x for x in rankings.sections(point) if x.rows or x.note]


def test_places_that_overlap_are_named():
    slopes = {"a": sampled(9, 1), "b": sampled(-5, 1), "c": sampled(4.5, 1), "d": sampled(1, 1)}
    metrics = {"wip": sampled(1, 0.1)} | {f"gradient.wip.{p}": x for p, x in slopes.items()}
    (table,) = tables(Point(dict.fromkeys(slopes, 1.0), metrics))
    assert [row[0] for row in table.rows] == ["a", "b", "c", "d"]
    assert table.note == "Too close to call for place 2: b, c."


def test_the_gradients_of_a_percentile_are_not_taken_for_those_of_its_mean():
    metrics = {name: Estimate(2.0) for name in ("wip", "cycle_time", "cycle_time.p95")}
    metrics |= {"gradient.cycle_time.x": Estimate(1.0), "gradient.cycle_time.p95.x": Estimate(3.0)}
    (table,) = tables(Point({"x": 1.0}, metrics, {"headline": "cycle_time"}))
    assert table.rows == [["x", "0.5", "1"]]


def test_stations_and_counts_have_their_own_tables():
    network = queue(1, more="servers: c")
    result = run(network, "{gradients: [all, stations]}", parameters={"c": 2})
    counts, stations = tables(result.points[0])
    assert counts.rows == [["c", "2", "-0.2879", "-0.2879"]]  # from 4/3 to 23/22
    assert stations.rows == [["server", "-1.67", "-21.6"]]


def test_what_was_left_out_is_said():
    (table,) = tables(Point({}, {"wip": Estimate(1.0)}, {"left_out": ["too costly"]}))
    assert table.note == "too costly"
