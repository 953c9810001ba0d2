"""What a method of this family adds to an answer."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from dsim.estimators.contract import Answer
from dsim.statistics import Estimate


@dataclass
class Findings:
    """Metrics, and the reasons for those that could not be given."""

    metrics: dict[str, Estimate] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)

    def lack(self, names: Iterable[str], reason: str) -> None:
        """Record why some metrics can't be given."""
        self.lacking += names
        self.reasons.append(reason)

    def add_to(self, answer: Answer, is_asked: bool) -> None:
        """What was asked for and is lacking is null, with a warning. What comes by default is left
        out, with a note in `details`.
        """
        answer.metrics |= {k: x for k, x in self.metrics.items() if k not in answer.metrics}
        answer.details |= self.details
        if is_asked:
            answer.metrics |= {k: Estimate(None) for k in self.lacking if k not in answer.metrics}
            answer.warnings += self.reasons
        elif self.reasons:
            notes = [*answer.details.get("left_out", ()), *self.reasons]
            answer.details["left_out"] = list(dict.fromkeys(notes))
