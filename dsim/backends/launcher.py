"""Whether an MPI launcher started this process, told without loading MPI."""

from __future__ import annotations

import os
from typing import NamedTuple

_LAUNCHERS = (
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MPICH", "PMI_RANK", "PMI_SIZE"),
    ("Slurm", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


class Launcher(NamedTuple):
    """Its family, and the rank and size that it announced."""

    family: str
    rank: int
    size: int


def launcher() -> Launcher | None:
    """The launcher, if there is one. A Slurm step of one task counts as none."""
    for family, rank_variable, size_variable in _LAUNCHERS:
        rank, size = os.environ.get(rank_variable, "0"), os.environ.get(size_variable, "")
        if rank.isdigit() and size.isdigit() and (family != "Slurm" or int(size) > 1):
            by_slurm = family == "MPICH" and "SLURM_STEP_NUM_TASKS" in os.environ
            return Launcher("Slurm" if by_slurm else family, int(rank), int(size))
    return None
