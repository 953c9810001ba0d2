"""A graph of bounded size for sample paths. When it fills it starts afresh, larger if it may."""

from __future__ import annotations

import numpy as np

from dsim.engines.markov.graph import FULL, TOO_LONG, Graph, enter
from dsim.engines.markov.rules import Rules
from dsim.errors import Untrusted

_BYTES = 48_000_000
_FIRST_NODES = 12_000


class Cache:
    """`extra_bytes` is what the caller keeps for each node. A small start spares small models."""

    def __init__(self, rules: Rules, extra_bytes: int = 0, start_small: bool = True) -> None:
        self.rules, self._degree = rules, 2 + min(len(rules.network.stations), 30)
        self._most = max(_BYTES // (48 * self._degree + 40 + extra_bytes), 100)
        self.graph = self._empty(min(_FIRST_NODES, self._most) if start_small else self._most)

    def _empty(self, nodes: int) -> Graph:
        entries = self._degree * nodes + 50_000
        return Graph.empty(self.rules, nodes, entries, 2 * entries)

    def enter(self, state: np.ndarray | None) -> int:
        """The node of a state from `Graph.state`, or of the first state."""
        tokens = self.rules.start if state is None else state
        return self.checked(enter(self.graph, self.rules.tables, tokens, state is not None))

    def checked(self, status: int) -> int:
        """Raise if a status means that the path can't go on."""
        if status in (TOO_LONG, FULL):
            raise Untrusted(
                "the queues keep growing, so the network seldom or never empties; use simulation"
            )
        return status

    def restart(self, *nodes: int) -> list[int]:
        """Empty the graph but for these nodes, and return their new numbers."""
        states = [self.graph.state(node) for node in nodes]
        if len(self.graph.nodes) > self._most:
            self.graph.clear()
        else:
            self.graph = self._empty(self._most)
        return [self.enter(state) for state in states]
