"""The kinds of `network`. Each is a schema with a `build` method that returns a model."""

from dsim.spec.networks.fms import FmsSpec
from dsim.spec.networks.lines import AtmSwitchSpec, QueueSpec, ReentrantLineSpec, TandemLineSpec
from dsim.spec.networks.queueing_network import QueueingNetworkSpec
from dsim.spec.processes.decision_process import DecisionProcessSpec
from dsim.spec.processes.maintenance import MaintenanceSpec
from dsim.spec.processes.semi_markov import SemiMarkovSpec
from dsim.spec.values.fields import Section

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
