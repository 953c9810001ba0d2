"""The times and the start of `observe`."""

import pytest

from tests.helpers import process, queue
from tests.spec.helpers import built, fault

FLIP = process("[a, b]", "{from: a, to: b, rate: 1}, {from: b, to: a, rate: 1}")
STEPS = "[{name: cut, station: a, service: {mean: 1}}, {name: fit, station: b, service: {mean: 1}}]"
SHOP = f"{{kind: queueing_network, classes: {{lot: {{arrival: {{rate: 9}}, route: {STEPS}}}}}}}"


def spec(observe, network=SHOP):
    return f"network: {network}\nobserve: {observe}"


@pytest.fixture
def today(tmp_path, monkeypatch):
    """A spec that starts from a file with some content."""
    monkeypatch.chdir(tmp_path)

    def today(content):
        (tmp_path / "jobs.csv").write_text(content)
        return spec("{times: [1], from: {file: jobs.csv}}")

    return today


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        ("[3, 1 / 2, 3]", "0.5 3"),
        ("{to: 3}", "0 1 2 3"),
        ("{from: 0.1, to: 0.4, every: 0.1}", "0.1 0.2 0.3 0.4"),
        ("{to: 3, count: 3}", "0 1.5 3"),
        ("[0.1 + 0.2, 0.3]", "0.3"),
    ],
)
def test_times_are_sorted_and_named_without_rounding_noise(times, labels):
    assert built(spec(f"{{times: {times}}}")).observation.labels == labels.split()


def test_a_list_of_jobs_to_start_from_is_sent_to_initial_jobs():
    assert "`initial_jobs`" in str(fault(spec("{times: [1], from: [{step: cut, jobs: 3}]}")))


def test_the_start_is_a_state_or_some_jobs():
    assert built(spec("{times: [1], from: b}", FLIP)).observation.start == 1
    assert built(spec("{times: [1], from: {wip: 3}}")).model.initial == ((0, 3, 0, None),)


@pytest.mark.parametrize(
    ("observe", "network", "words"),
    [
        ("{times: [0]}", SHOP, "add a time above 0"),
        ("{times: [1, -1]}", SHOP, "times.2: must be 0 or more"),
        ("{times: {to: 2.5}}", SHOP, "don't end at `to`"),
        ("{times: {from: 3, to: 2}}", SHOP, "must not be before `from`"),
        ("{times: {to: 2, every: 1, count: 3}}", SHOP, "not both"),
        ("{times: {to: 1e9}}", SHOP, "over the limit of 10,000 times"),
        ("{times: [1], from: {wip: 1.5}}", SHOP, "must be a whole number"),
        ("{times: [1], from: {state: a}}", SHOP, "write {wip: n}"),
        ("{times: [1], from: {wip: 3}}", queue(more="capacity: 2"), "must fit there"),
        ("{times: [1], from: {wip: 3}}", FLIP, "write {state: name}"),
        ("{times: [1], from: {state: [a, b]}}", FLIP, "name a single state"),
        ("{times: [1], from: c}", FLIP, "unknown state 'c'"),
        ("{times: [1]}\npassage: {until: {wip: 3}}", SHOP, "not both"),
    ],
)
def test_a_bad_observation(observe, network, words):
    assert words in fault(spec(observe, network))


def test_an_export_of_jobs_may_have_columns_of_its_own(today):
    problem = built(today("Job ID,class,step,age,stage,note\nL1,lot,fit,3,x,\nL2,lot,cut,,y,new\n"))
    assert problem.model.initial == ((1, 1, 3, None), (0, 1, 0, None))
    (warning,) = problem.warnings
    assert warning.startswith("jobs.csv, line 1: no use is made of 'Job ID', 'stage', since")


@pytest.mark.parametrize(
    ("heading", "key"),
    [
        ("aeg", "age"),
        ("Age (h)", "age"),
        ("AgeInHours", "age"),
        ("clas", "class"),
        ("due_date", "due"),
        ("number of jobs", "jobs"),
    ],
)
def test_a_column_that_may_be_meant_for_a_missing_key_is_refused(today, heading, key):
    message = fault(today(f"lot,step,{heading}\nL1,cut,3\n"))
    assert f"jobs.csv, line 1: unknown column {heading!r}; did you mean {key!r}?" in message


def test_a_bad_job_has_its_line(today):
    assert "line 3: step: unknown step 'fitt'" in fault(today("lot,step\n1,cut\n2,fitt\n"))
    assert "line 2: age: must be 0 or more" in fault(today("step,age\ncut,-1\n"))
