"""Whether an MPI launcher started this process, told without loading MPI.

The variables of several launchers may be set at once: `srun` speaks the protocols of the others,
and an `mpiexec` inside a Slurm job passes on those of the step around it.
"""

from __future__ import annotations

import os
from typing import NamedTuple

from dsim.errors import DsimError

_LAUNCHERS = (
    # family, and the variables for the rank, the size, and the number of ranks on this node
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("MPICH", "PMI_ID", "PMI_SIZE", "MPI_LOCALNRANKS"),
    ("MPICH", "PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"),
    ("PALS", "PALS_RANKID", "PMI_SIZE", "PALS_LOCAL_SIZE"),
    ("PMIx", "PMIX_RANK", "", ""),
)


class NotConnected(DsimError):
    """This process couldn't join the others, so rank 0 may not know that anything is wrong."""


class Launcher(NamedTuple):
    """Its family, and what it announced. Some launchers tell the size only to the MPI library."""

    family: str
    rank: int
    size: int | None
    on_this_node: int = 1

    @property
    def fewest(self) -> int:
        """How many processes it started at least."""
        return max(self.size or 1, self.rank + 1, self.on_this_node)


def launcher() -> Launcher | None:
    """The launcher, if there is one. A Slurm step of one task with no MPI counts as none."""
    found, tasks = _announced(), _number("SLURM_STEP_NUM_TASKS")
    if not tasks:
        return found
    step = Launcher("Slurm", _number("SLURM_PROCID") or 0, tasks)
    if found is None:
        return step if tasks > 1 else None
    if found.family == "Open MPI":
        return found
    if found.size == 1:  # if the step has more tasks, it inherited this from a step around it
        return step
    if found.size:
        return found._replace(family="Slurm")
    # Another launcher has Slurm start one helper for each node, so the step's size isn't its own.
    namespace = os.environ.get("PMIX_NAMESPACE", "slurm")
    by_another = "PMI_ID" in os.environ or not namespace.startswith("slurm")
    return found if by_another or found.rank != step.rank else step


def shares_one_run(backend: str) -> bool:
    """Whether this process joins the others that were launched, or else runs on its own."""
    started_by = launcher()
    may_have_company = started_by is not None and started_by.size != 1
    return backend.lower() == "mpi" or (backend.lower() == "auto" and may_have_company)


def is_helper(backend: str) -> bool:
    """Whether this process only takes tasks from rank 0, which prints and writes for it."""
    started_by = launcher()
    return started_by is not None and started_by.rank > 0 and shares_one_run(backend)


def offers_only_pmix() -> bool:
    """Whether the library must speak PMIx to find the other ranks, as with `srun --mpi=pmix`."""
    return "PMIX_RANK" in os.environ and not {"PMI_RANK", "PMI_ID"} & os.environ.keys()


def _announced() -> Launcher | None:
    for family, rank_variable, size_variable, local_variable in _LAUNCHERS:
        rank = _number(rank_variable)
        if rank is None:
            continue
        if family == "MPICH" and "PALS_RANKID" in os.environ:  # PALS may set PMI_RANK as well
            family, local_variable = "PALS", "PALS_LOCAL_SIZE"
        found = Launcher(family, rank, _number(size_variable), _number(local_variable) or 1)
        # A size that is too small for the rest was left by an outer launcher.
        return found if found.size == found.fewest else found._replace(size=None)
    return None


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None
