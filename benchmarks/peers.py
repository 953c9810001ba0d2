"""The LBFS line in other tools. Each simulator returns its WIP and its number of events.

An event is an arrival or the end of a service, five to a job, as it is for dsim.
"""

from __future__ import annotations

import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import ARRIVAL, SERVICE


def simpy_line(jobs: int) -> tuple[float, int]:
    """A process for each job, and a preemptive resource for each machine."""
    import simpy

    rng, env, stays = random.Random(1), simpy.Environment(), []
    machines = [simpy.PreemptiveResource(env) for _ in "AB"]

    def job() -> Iterator[Any]:
        born = env.now
        for step in range(4):
            work = rng.expovariate(SERVICE)
            while work > 0:
                with machines[step % 2].request(priority=-step) as request:
                    began = None
                    try:
                        yield request
                        began = env.now
                        yield env.timeout(work)
                        work = 0
                    except simpy.Interrupt:
                        work -= 0 if began is None else env.now - began
        stays.append(env.now - born)

    def source() -> Iterator[Any]:
        for _ in range(jobs):
            yield env.timeout(rng.expovariate(ARRIVAL))
            env.process(job())

    env.process(source())
    env.run()
    return sum(stays) / env.now, 5 * jobs


def ciw_line(jobs: int) -> tuple[float, int]:
    """A job changes class on leaving B for the first time, which raises its priority."""
    import ciw

    service = [ciw.dists.Exponential(SERVICE), ciw.dists.Exponential(SERVICE)]
    stay = {"early": {"early": 1.0, "late": 0.0}, "late": {"early": 0.0, "late": 1.0}}
    network = ciw.create_network(
        arrival_distributions={
            "early": [ciw.dists.Exponential(ARRIVAL), None],
            "late": [None, None],
        },
        service_distributions={"early": service, "late": service},
        routing={
            name: ciw.routing.ProcessBased(lambda job, simulation: [2, 1, 2]) for name in stay
        },
        class_change_matrices=[stay, {"early": stay["late"], "late": stay["late"]}],
        priority_classes=({"early": 1, "late": 0}, ["resume", "resume"]),
        number_of_servers=[1, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(jobs)
    done = simulation.nodes[-1].all_individuals
    stays = sum(job.data_records[-1].exit_date - job.data_records[0].arrival_date for job in done)
    return stays / simulation.current_time, 5 * len(done)


def line_line(jobs: int) -> tuple[float, int]:
    """LINE's compiled simulator, which counts its length in services."""
    import line_solver as line

    line.GlobalConstants.set_verbose(line.VerboseLevel.SILENT)
    model = line.Network("lbfs")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    machines = [line.Queue(model, name, line.SchedStrategy.FCFSPRPRIO) for name in "AB"]
    steps = [line.OpenClass(model, f"step{k}", 3 - k) for k in range(4)]
    source.setArrival(steps[0], line.Exp(ARRIVAL))
    routing = model.initRoutingMatrix()
    routing.set(steps[0], steps[0], source, machines[0], 1.0)
    for k, step in enumerate(steps):
        machines[k % 2].setService(step, line.Exp(SERVICE))
        onward = (steps[k + 1], machines[(k + 1) % 2]) if k < 3 else (step, sink)
        routing.set(step, onward[0], machines[k % 2], onward[1], 1.0)
    model.link(routing)
    table = line.SolverLDES(model, seed=1, samples=4 * jobs).getAvgTable()
    return float(sum(table["QLen"])), 5 * jobs


def storm_line(cut: int) -> float:
    """Storm builds the chain from a PRISM model, and computes the long-run reward."""
    import stormpy

    jobs = "n1 + n2 + n3 + n4"
    variables = "\n".join(f"n{k} : [0..{cut}] init 0;" for k in range(1, 5))
    text = f"""ctmc
        module line
        {variables}
        [] {jobs} < {cut} -> 1/13 : (n1'=n1+1);
        [] n1 > 0 & n3 = 0 -> 3/13 : (n1'=n1-1) & (n2'=n2+1);
        [] n2 > 0 & n4 = 0 -> 3/13 : (n2'=n2-1) & (n3'=n3+1);
        [] n3 > 0 -> 3/13 : (n3'=n3-1) & (n4'=n4+1);
        [] n4 > 0 -> 3/13 : (n4'=n4-1);
        endmodule
        rewards "wip" true : {jobs}; endrewards"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "line.sm").write_text(text)
        program = stormpy.parse_prism_program(
            str(Path(folder, "line.sm")), prism_compatibility=True
        )
    (question,) = stormpy.parse_properties('R{"wip"}=? [LRA]', program)
    model = stormpy.build_model(program, [question])
    return float(stormpy.model_checking(model, question)[model.initial_states[0]])
