"""Whether the metrics under `show` exist: by the model before a run, and by the answers after."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dsim.engines.tally import MEANS, PERCENTILES, Tally
from dsim.errors import Mistake, SpecError, brief, suggestion
from dsim.estimators.contract import DIFFERENCE, TIMED, Answer, untimed
from dsim.models.decision import DecisionProcess
from dsim.models.network import Network
from dsim.models.problem import Problem

_BY_PARAMETER = ("gradient.", "increment.")
_BY_STATE = ("probability.", "potential.", "policy.", "value.")
_PERCENTILES = tuple(f".p{p}" for p in PERCENTILES)


def check(problems: Sequence[Problem[Any]], kind: str, has_goal: bool) -> None:
    """Raise SpecError for a name that no point can have. A parameter may be a column too."""
    written = problems[0].shown
    open_names = {x: x.removeprefix(DIFFERENCE) for x in written}
    known: dict[str, None] = {"objective": None} if has_goal else {}
    for problem in problems:
        if not open_names:
            break
        known |= dict.fromkeys(_possible(problem))
        open_names = {
            x: name
            for x, name in open_names.items()
            if not (_may_exist(name, problem, known) or x in problem.parameters)
        }
    mistakes = []
    for k, name in enumerate(written):
        if name in open_names:
            fault = f"unknown metric {brief(name)}; {_remedy(name, problems[0], list(known))}"
        elif k == 0 and name in problems[0].parameters and name not in known:
            fault = f"the headline must be a metric, and {name} is a parameter; put it later"
        elif name in written[:k]:
            fault = f"{name} is listed twice; keep one"
        elif _is_percentile(name) and not _may_give_percentile(kind, name):
            fault = f"{kind} doesn't give {name}; use simulation"
        else:
            continue
        mistakes.append(Mistake(fault, ("show", k)))
    if mistakes:
        raise SpecError(mistakes)


def _is_percentile(name: str) -> bool:
    return name.endswith(_PERCENTILES) and (".wait.p" in name or "cycle_time.p" in name)


def _may_give_percentile(kind: str, name: str) -> bool:
    return kind in ("auto", "simulation") or (kind == "exact" and ".wait.p" in name)


def rules_out(kind: str, problem: Problem[Any]) -> bool:
    """Whether an estimator is known not to give all that is to be shown."""
    return any(_is_percentile(x) and not _may_give_percentile(kind, x) for x in problem.shown)


def calls_for_simulation(problems: Sequence[Problem[Any]], answers: Sequence[Answer]) -> bool:
    """Whether some answer lacks a shown metric that `simulation` would give."""
    for problem, answer in zip(problems, answers):
        if answer.unsolved or not isinstance(problem.model, Network) or problem.model.is_empty:
            continue
        names = [name.removeprefix(DIFFERENCE) for name in problem.shown]
        lacking = [x for x in names if x not in answer.metrics]
        if problem.model.leaves_early.any():
            lacking += [x for x in names if x in answer.metrics and answer.metrics[x].value is None]
        if lacking and not set(map(untimed, lacking)).isdisjoint(_simulated(problem.model)):
            return True
    return False


def _simulated(network: Network) -> list[str]:
    tally = Tally(network)
    with np.errstate(all="ignore"):
        names = list(tally.metrics(np.ones(tally.size)))
    spread = ["cycle_time", *(f"class.{name}.cycle_time" for name in network.classes)]
    spread += [f"station.{station.name}.wait" for station in network.stations]
    return names + [name + suffix for name in spread for suffix in _PERCENTILES]


def _possible(problem: Problem[Any]) -> Iterator[str]:
    """The names that any estimator may give, but for those by time, parameter or network state."""
    model = problem.model
    if problem.passage and not isinstance(model, DecisionProcess):
        yield from ("passage.mean", *problem.passage_names)
    elif isinstance(model, Network):
        yield from _simulated(model)
        yield from ("residual", "value.empty", *(f"baseline.{name}" for name in MEANS))
        yield from (f"station.{station.name}.fitted_rate" for station in model.stations)
    else:
        yield "cost"
        yield from (name for name, _ in getattr(model, "coefficients", ()))
        families = _BY_STATE if isinstance(model, DecisionProcess) else _BY_STATE[:2]
        yield from (family + state for family in families for state in model.states)


def _may_exist(name: str, problem: Problem[Any], known: dict[str, None]) -> bool:
    if name.startswith(_BY_PARAMETER):
        rest = name.partition(".")[2]
        metrics = (rest[:k] for k, letter in enumerate(rest) if letter == ".")
        return any(_may_exist(metric, problem, known) for metric in metrics)
    if timed := TIMED.match(name):
        labels = problem.observation.labels if problem.observation else []
        return timed[2] in labels and untimed(name) in known
    if isinstance(problem.model, DecisionProcess) and name.startswith("passage."):
        return problem.passage is not None
    is_state = name.startswith(_BY_STATE) and name.partition(".")[2][:1].isdigit()
    return name in known or (is_state and isinstance(problem.model, Network))


def _remedy(name: str, problem: Problem[Any], known: list[str]) -> str:
    prefix = DIFFERENCE if name.startswith(DIFFERENCE) else ""
    name = name.removeprefix(prefix)
    if timed := TIMED.match(name):
        if not problem.observation:
            return "only `observe` gives metrics at a time"
        if timed[2] not in problem.observation.labels:
            return f"it is not observed then; {suggestion('', problem.observation.labels)}"
        prefix, name = prefix + timed[0], untimed(name)
    if endings := [x for x in known if x.endswith(f".{name}") and x.startswith("station.")]:
        return f"did you mean {prefix + endings[0]!r}?"
    return suggestion(name, known, 12).replace("mean '", f"mean '{prefix}", 1)


def review(problems: Sequence[Problem[Any]], answers: Sequence[Answer], kind: str) -> list[str]:
    """Note in each point what it shows, and warn of the names that none has: the run is kept.

    With no difference to take, as at a lone point, the metric stands for its difference.
    """
    if not problems[0].shown or all(answer.unsolved for answer in answers):
        return []
    given = dict.fromkeys(name for answer in answers for name in answer.metrics)
    parameters = {name for problem in problems for name in problem.parameters}
    names, warnings = [], []
    for name in problems[0].shown:
        plain = name.removeprefix(DIFFERENCE)
        if name in given or name in parameters or plain in given:
            names.append(name if name in given else plain)
        else:
            warnings.append(
                f"show: {kind} gives no {brief(name)} here, so it is left out; "
                f"{suggestion(plain, given, 12)}"
            )
    for answer in answers if names else ():
        answer.details["shown"] = list(dict.fromkeys(names))
    return warnings
