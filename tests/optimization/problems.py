"""Lines of exponential stations, whose optima have closed forms, and a short way to solve them."""

import numpy as np

from tests.helpers import run

WIDE = [0, 1e9]
SAMPLED = {
    "ipa": {"kind": "ipa", "customers": 2000, "replications": 16},
    "likelihood_ratio": {"kind": "likelihood_ratio", "transitions": 4000, "replications": 16},
    "simulation": {"kind": "simulation", "customers": 2000, "replications": 16},
}


def line(*rates, arrival=1):
    """Its wip is the sum of arrival / (rate - arrival). The stations are s1, s2 and so on."""
    stages = [{"name": f"s{k}", "service": {"rate": rate}} for k, rate in enumerate(rates, 1)]
    return {"kind": "tandem_line", "arrival": {"rate": arrival}, "stages": stages}


def search(network, start, bounds=WIDE, estimator="exact", **goal):
    """Optimise every parameter of the start, within the same bounds or those of a mapping."""
    over = bounds if isinstance(bounds, dict) else dict.fromkeys(start, bounds)
    return run(
        network, SAMPLED.get(estimator, estimator), parameters=start, optimize=goal | {"over": over}
    )


def optimum(network, start, *arguments, **goal):
    """The best parameters, which must come with no warning."""
    result = search(network, start, *arguments, **goal)
    assert result.trusted and not result.warnings
    return np.array([result.points[0].parameters[name] for name in start])
