"""The kinds of `network`. Each is a schema with a `build` method that returns a model."""

from dsim.spec.fields import Section
from dsim.spec.kinds.decision_process import DecisionProcessSpec
from dsim.spec.kinds.fms import FmsSpec
from dsim.spec.kinds.lines import AtmSwitchSpec, QueueSpec, ReentrantLineSpec, TandemLineSpec
from dsim.spec.kinds.maintenance import MaintenanceSpec
from dsim.spec.kinds.queueing_network import QueueingNetworkSpec
from dsim.spec.kinds.semi_markov import SemiMarkovSpec

KINDS: dict[str, type[Section]] = {
    "queueing_network": QueueingNetworkSpec,
    "reentrant_line": ReentrantLineSpec,
    "tandem_line": TandemLineSpec,
    "queue": QueueSpec,
    "atm_switch": AtmSwitchSpec,
    "fms": FmsSpec,
    "semi_markov": SemiMarkovSpec,
    "decision_process": DecisionProcessSpec,
    "maintenance": MaintenanceSpec,
}
