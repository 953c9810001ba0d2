"""Short ways to write specs, run them, and judge estimates."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import dsim
from dsim.spec.reading.yaml_io import parse

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
BASELINE = ROOT / "runs/baseline"
BIN = Path(sys.executable).parent
SIGMAS = 5
"""With 31 degrees of freedom, a true estimate is further off than this once in 45,000 times."""


def run(network, estimator="auto", **top):
    """Run a network; any part may be YAML text."""
    spec = {"seed": 1, "network": network, "estimator": estimator, **top}
    spec = {key: parse(x).data if isinstance(x, str) else x for key, x in spec.items()}
    return dsim.run(spec, backend="serial")


def values(result):
    return {name: x.value for name, x in result.metrics.items()}


def config(name, **changes):
    return parse((CONFIGS / f"{name}.yaml").read_text()).data | changes


def queue(arrival=0.5, service="{rate: 1}", more=""):
    arrival = arrival if str(arrival).startswith("{") else f"{{rate: {arrival}}}"
    return f"{{kind: queue, arrival: {arrival}, service: {service}, {more}}}"


def fixed(value):
    return f"{{dist: deterministic, value: {value}}}"


def process(states, transitions, more=""):
    return f"{{kind: semi_markov, states: {states}, transitions: [{transitions}], {more}}}"


def agrees(estimate, truth, precision=0.05):
    """Assert that an estimate is within sampling error of the truth, and that the error is
    small.
    """
    assert estimate.stderr <= precision * abs(truth) + 1e-12, estimate
    assert abs(estimate.value - truth) <= SIGMAS * estimate.stderr + 1e-9 * abs(truth) + 1e-12, (
        estimate,
        truth,
    )


def agree_everywhere(sampled, exact, skip=("probability.", "potential."), slack=1e-6):
    """Assert that every metric that both results have agrees, and return how many there were."""
    names = [
        name for name in sampled.metrics if name in exact.metrics and not name.startswith(skip)
    ]
    names = [name for name in names if sampled.metrics[name].value is not None]
    for name in names:
        x, truth = sampled.metrics[name], exact.metrics[name].value
        assert abs(x.value - truth) <= SIGMAS * (x.stderr or 0) + slack * abs(truth) + 1e-9, (
            name,
            x,
            truth,
        )
    return len(names)


def finite_difference(network, estimator, parameters, name, metric, step=1e-5, **top):
    at = [parameters | {name: parameters[name] * (1 + sign * step)} for sign in (1, -1)]
    up, down = (run(network, estimator, parameters=p, **top).metrics[metric].value for p in at)
    return (up - down) / (2 * step * parameters[name])


def refusal(network, estimator="auto", **top):
    """The message with which a spec is refused."""
    with pytest.raises(dsim.SpecError) as caught:
        run(network, estimator, **top)
    return str(caught.value)


def command(*arguments, ranks=None):
    launcher = [BIN / "mpiexec", "-n", ranks] if ranks else []
    return [str(word) for word in (*launcher, sys.executable, "-m", "dsim", *arguments)]


def cli(folder, *arguments, ranks=None, env=None, **options):
    """Run the command line in a real process. No run may end in a traceback."""
    environment = os.environ | {"COLUMNS": "80"} | (env or {})
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=500,
        **options,
    )
    assert "Traceback" not in done.stderr
    return done
