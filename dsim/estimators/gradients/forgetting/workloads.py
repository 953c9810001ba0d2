"""The few coordinates in which a large network moves slowly: the workloads of its stations.

A station's workload is the mean service that the jobs in the network still need from it. It drifts
at one rate while the station is busy, whichever step is served, which is why its square is a good
part of a potential. The phases of arrivals and failures add to it, so that this stays true.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dsim.engines.markov.block_walk import Coordinates
from dsim.engines.markov.rules import CLOCK, DOWN, JOB, UP, Form, Rules

_QUIET = 1e-4
"""A station whose jobs have less than this share of the greatest variance gets no coordinate."""
_FLAT = 1e-7
"""A direction with less than this share of the variance is constant, as a closed wip is."""


def features(rules: Rules, most: int | None = None) -> Any:
    """By kind, a 1 at its feature: counts that settling leaves alone. Beyond `most`, neighbours
    share one.
    """
    own = rules.tables.kinds["feature"].astype(int)
    listed, kinds = max(own.max() + 1, 1), np.flatnonzero(own >= 0)
    count = min(listed, most or listed)
    entries = np.ones(len(kinds)), (kinds, own[kinds] * count // listed)
    return sparse.csr_array(entries, shape=(len(own), count))


def coordinates(rules: Rules, counts: np.ndarray, most: int) -> Coordinates:
    """At most so many after the constant, centred and uncorrelated on a pilot's mean counts."""
    loadings = workloads(rules, _groups(rules, counts, most))
    values = counts @ loadings
    varies = values.std(axis=0) > 1e-9 * np.abs(values).max(axis=0)
    loadings = loadings[:, varies] / values.std(axis=0)[varies]
    gaps = (counts - counts.mean(axis=0)) @ loadings
    variances, axes = np.linalg.eigh(gaps.T @ gaps / len(gaps))
    kept = variances > _FLAT * variances.sum()
    loadings = loadings @ (axes[:, kept] / np.sqrt(variances[kept]))
    origin = np.append(1.0, -counts.mean(axis=0) @ loadings)
    return Coordinates(origin, np.column_stack([np.zeros(len(loadings)), loadings]))


def _groups(rules: Rules, counts: np.ndarray, most: int) -> np.ndarray:
    """By station, a 1 at its group. If there are too many, quiet neighbours share one."""
    kinds, stations = rules.tables.kinds, len(rules.tables.stations)
    at = sparse.eye_array(stations, format="csr")[kinds["station"]]
    variances = ((counts * (kinds["role"] >= JOB)) @ at).var(axis=0)
    groups = [[s] for s in np.flatnonzero(variances > _QUIET * variances.max())]
    weights = [variances[group].sum() for group in groups]
    while len(groups) > most:
        k = int(np.argmin(np.add(weights[:-1], weights[1:])))
        groups[k] += groups.pop(k + 1)
        weights[k] += weights.pop(k + 1)
    members = np.zeros((stations, len(groups)))
    for k, group in enumerate(groups):
        members[group, k] = 1
    return members


def workloads(rules: Rules, groups: np.ndarray) -> np.ndarray:
    """By kind, what a token adds to the workload of each group of stations, per server.

    There is an equation for each kind: its moves lower a workload at the rate at which it is served
    there. A closed job's work ends with its round. The phases of an arrival clock, or of a server,
    must all give the same drift, which is one more unknown.
    """
    kinds, moves, stations = rules.tables.kinds, rules.tables.moves, rules.tables.stations
    role, is_timed, member = kinds["role"], kinds["instant"] == 0, features(rules)
    each = sparse.eye_array(len(kinds), format="csr")
    rate = moves["rate"] * (moves["form"] == Form.USUAL)
    starts_again = (moves["completes"] != 0) & (moves["job"] >= 0)
    changes = rules.changes - sparse.diags_array(1.0 * starts_again) @ each[moves["job"]]
    drifts = each[moves["kind"]].T @ sparse.diags_array(rate) @ changes @ member
    is_server = np.isin(role, (UP, DOWN))
    owner = np.where(is_server, kinds["station"], len(stations) + kinds["step"])
    owners = sparse.eye_array(owner.max() + 1, format="csr")[owner]
    total = np.bincount(moves["kind"], rate, len(kinds))
    shared = sparse.diags_array(1.0 * (is_timed & (is_server | (role == CLOCK)))) @ owners
    # A job of a saturated class has no feature until it moves on, so it is like an arrival.
    is_needed = (total > 0) & ((role != JOB) | (kinds["feature"] >= 0))
    scale = sparse.diags_array(is_needed / np.where(is_needed, total, 1.0))
    system = scale @ sparse.hstack([drifts, shared])
    sizes = np.sqrt((system * system).sum(axis=0))
    sizes[sizes == 0] = 1
    system = system @ sparse.diags_array(1 / sizes)
    served = is_timed * np.select([role == JOB, role == UP], [-1.0, 1.0])
    per_server = groups / stations["servers"][:, None]
    wanted = scale @ (served[:, None] * per_server[kinds["station"]])
    # The small ridge settles what the equations leave open, such as a loop that no job leaves.
    normal = system.T @ system + 1e-12 * sparse.eye_array(system.shape[1])
    solved = splu(sparse.csc_matrix(normal)).solve(system.T @ wanted) / sizes[:, None]
    return member @ solved[: member.shape[1]]
