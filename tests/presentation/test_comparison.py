"""The columns of a sweep, and its verdicts in words."""

from tests.helpers import queue
from tests.presentation.test_services import report, shown  # noqa: F401

SHORT = "estimator: {kind: simulation, customers: 16000, replications: 4}\n"


def test_the_verdicts_are_in_the_terminal_and_the_report(shown, report):  # noqa: F811
    scenarios = "{today: {}, fast: {t: 0.8}, slow: {t: 1.2}, room: {network.capacity: 60}}"
    text = shown(queue(0.5, "{mean: t}"), f"{SHORT}parameters: {{t: 1}}\nscenarios: {scenarios}")
    lines = ["Better: fast", "Worse: slow", "be told apart: room", "The best: fast", "To sharpen"]
    page = report()
    assert all(line in text and line in page for line in lines)
    assert "minus the first" in text and "95% confidence in all 3 verdicts" in text


def test_show_gives_the_columns_in_order(shown, report):  # noqa: F811
    top = "parameters: {u: 2 * r}\nsweep: {r: [0.25, 0.5]}\nshow: [throughput, u, difference.wip]"
    text = shown(queue("r"), top)
    rows = [line.split() for line in text.splitlines()]
    assert ["r", "throughput", "u", "difference.wip"] in rows
    assert ["0.5", "0.5", "1", "0.66667"] in rows and "Better: r = 0.5" in text
    assert "difference.wip" in report()


def test_a_lone_point_leads_with_what_is_shown(shown):  # noqa: F811
    text = shown(queue(), "show: [difference.cycle_time, station.server.idle]")
    assert text.startswith("spec: cycle_time = 2\n") and "station.server.idle" in text


def test_a_first_point_that_is_null_does_not_blank_the_method(shown, report):  # noqa: F811
    text = shown(queue("r"), SHORT + "sweep: {r: [2, 0.5, 0.6, 3]}")
    assert "4 replications" in text and "against r = 0.5" in text and "null" in report()
