"""Liu and Tu, Local Function Expression Approach of a Class of Tandem Queuing Networks."""

from __future__ import annotations

from dsim.papers.table import Lab, Table


def validation(lab: Lab) -> Table:
    """The paper has no table, so IPA is held against three independent answers."""
    table = Table(("case", "of", "dsim", "reference", "verdict"), [])
    sampled, exact = (lab.run("papers/tandem_jackson", kind).points[0] for kind in ("ipa", "exact"))
    for label, name in [
        ("time", "cycle_time"),
        *((f"d/d {p}", f"gradient.cycle_time.{p}") for p in exact.parameters),
    ]:
        table.compare(["Jackson", label], None, sampled.metrics[name], exact.metrics[name].value)
    point = lab.run("papers/tandem_gamma").points[0]
    rate, shape, scale = point.parameters.values()
    second, slack = shape * (shape + 1) * scale**2, 1 - rate * shape * scale
    formulas = {
        "lambda": second / (2 * slack**2),
        "shape": scale
        + rate * (2 * shape + 1) * scale**2 / (2 * slack)
        + rate**2 * second * scale / (2 * slack**2),
        "scale": shape
        + rate * second / (scale * slack)
        + rate**2 * second * shape / (2 * slack**2),
    }
    for name, slope in formulas.items():
        table.compare(
            ["M/G/1", f"d/d {name}"], None, point.metrics[f"gradient.cycle_time.{name}"], slope
        )
    point = lab.run("papers/tandem_transient").points[0]
    for name, value in point.parameters.items():
        low, high = lab.run(
            "papers/tandem_transient", sweep={name: [0.999 * value, 1.001 * value]}
        ).points
        slope = (high.metrics["cycle_time"].value - low.metrics["cycle_time"].value) / (
            0.002 * value
        )
        table.compare(
            ["N = 100", f"d/d {name}"], None, point.metrics[f"gradient.cycle_time.{name}"], slope
        )
    table.notes = [
        "All are of the mean time in system. The references are the product form, the "
        "Pollaczek-Khinchine formula for gamma service, and, for 100 customers from empty on a "
        "GI/G/n line, central differences on common random numbers."
    ]
    return table
