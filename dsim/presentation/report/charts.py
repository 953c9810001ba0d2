"""The charts of a result. Each returns nothing if the result has nothing for it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dsim.presentation import summary
from dsim.presentation.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    SERIES,
    Picture,
    canvas,
    label,
    picture,
)
from dsim.results.result import Point, Result
from dsim.statistics import Estimate

_MOST_BARS = 20


def _numbers(estimates: Sequence[Estimate | None]) -> tuple[np.ndarray, np.ndarray]:
    """Values and half-widths, with NaN for what is unknown."""
    pairs = [
        (x.value, summary.half_width(x)) if x and x.value is not None else (math.nan, 0.0)
        for x in estimates
    ]
    values, halves = np.array(pairs, float).reshape(-1, 2).T
    return values, halves


def _bars(
    names: Sequence[str], values: Any, halves: Any, colours: Sequence[str], form: str
) -> tuple[Any, Any]:
    figure, (axes,) = canvas(0.75 + 0.3 * len(names))
    bars = axes.barh(
        range(len(names)),
        values,
        xerr=halves if np.max(halves) > 1e-8 else None,
        color=colours,
        height=0.62,
        capsize=3,
    )
    axes.bar_label(bars, [form.format(x) for x in values], padding=5, fontsize=9)
    axes.set_yticks(range(len(names)), list(map(label, names)))
    axes.invert_yaxis()
    return figure, axes


def utilisations(point: Point) -> Iterator[Picture]:
    """The busiest stations."""
    busy = {
        name: x
        for name, x in summary.named(point, "station", "utilization").items()
        if x.value is not None
    }
    if worst := summary.bottlenecks(point):
        names = [name for name in summary.by_load(point) if name in busy][:_MOST_BARS]
        colours = [ORANGE if name in worst else BLUE for name in names]
        figure, axes = _bars(names, *_numbers([busy[name] for name in names]), colours, "{:.1%}")
        axes.set(xlim=(0, 1.09), xlabel="share of the servers that are processing")
        caption = "Orange marks the bottleneck."
        if len(names) < len(busy):
            caption += f" These are the busiest {len(names)} of {len(busy)}."
        yield picture(figure, "Utilisation", caption)


def tornado(point: Point) -> Iterator[Picture]:
    """The parameters with the largest elasticities."""
    metric, found = summary.sensitivities(point)
    if found := found[:_MOST_BARS]:
        written, _, values, halves = zip(*found)
        names = [x if x in point.parameters else x.removeprefix("station.") for x in written]
        figure, axes = _bars(
            names, values, halves, [ORANGE if x > 0 else BLUE for x in values], "{:+.3g}"
        )
        reach = 1.2 * max(np.abs(values) + halves) or 1.0
        axes.axvline(0, color=GREY, lw=0.8)
        axes.set(xlim=(-reach, reach), xlabel=f"% change in {metric} for +1% of the parameter")
        yield picture(
            figure,
            "What matters most",
            "Elasticities, the largest first."
            + " Whiskers are confidence intervals." * any(halves),
        )


def sweep(result: Result) -> Iterator[Picture]:
    """The main metrics against the swept parameter with the most values; a curve for each of the
    rest.
    """
    swept = result.swept
    if len(result.points) == 1 or not summary.sweep_metrics(result):
        return
    if all(len({p.parameters[name] for p in result.points}) == 1 for name in swept):
        yield _scenarios(result)
        return
    along = max(reversed(swept), key=lambda name: len({p.parameters[name] for p in result.points}))
    curves: dict[str, list[Point]] = {}
    for point in sorted(result.points, key=lambda p: p.parameters[along]):
        parts = [label(point.scenario, 30)] if point.scenario else []
        parts += [f"{label(x, 12)} = {point.parameters[x]:g}" for x in swept if x != along]
        curves.setdefault(", ".join(parts), []).append(point)
    names = summary.sweep_metrics(result)[:6]
    rows = -(-len(names) // 2)
    figure, panels = canvas(2.6 * rows + 0.4, rows, min(len(names), 2))
    for axes, metric in zip(panels, names):
        for colour, (name, points) in zip(SERIES, curves.items()):
            x = [point.parameters[along] for point in points]
            values, halves = _numbers([summary.value_of(point, metric) for point in points])
            axes.plot(x, values, marker="o" if len(x) <= 30 else "", ms=4, color=colour, label=name)
            axes.fill_between(x, values - halves, values + halves, color=colour, alpha=0.22, lw=0)
        axes.set(xlabel=label(along))
        axes.set_title(label(metric, 44), fontsize=10)
        axes.xaxis.set_major_locator(
            MaxNLocator(6, integer=all(value == round(value) for value in x))
        )
    for axes in panels[len(names) :]:
        axes.axis("off")
    if len(curves) > 1:
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=min(len(curves), 3),
        )
    caption = (
        "Bands are confidence intervals." if summary.is_sampled(result) else "Computed values."
    )
    yield picture(
        figure,
        "Sweep",
        caption
        + f" The first {len(SERIES)} of {len(curves)} curves are drawn."
        * (len(curves) > len(SERIES)),
    )


def _scenarios(result: Result) -> Picture:
    """The main metrics, with a row for each scenario."""
    points, names = result.points[:_MOST_BARS], summary.sweep_metrics(result)[:4]
    rows = -(-len(names) // 2)
    figure, panels = canvas((0.28 * len(points) + 0.9) * rows, rows, min(len(names), 2))
    for axes, metric in zip(panels, names):
        values, halves = _numbers([summary.value_of(point, metric) for point in points])
        axes.errorbar(values, range(len(points)), xerr=halves, fmt="o", ms=4, color=SERIES[0])
        axes.set_yticks(range(len(points)), [label(result.label(x), 24) for x in points])
        axes.set_ylim(len(points) - 0.5, -0.5)
        axes.set_title(label(metric, 44), fontsize=10)
    for axes in panels[len(names) :]:
        axes.axis("off")
    is_sampled = summary.is_sampled(result)
    caption = "Whiskers are confidence intervals." if is_sampled else "Computed values."
    if len(points) < len(result.points):
        caption += f" The first {len(points)} of {len(result.points):,} points are drawn."
    return picture(figure, "Scenarios", caption)


def _state_axis(axes: Any, states: Sequence[str]) -> None:
    ticks = np.unique(np.linspace(0, len(states) - 1, min(len(states), 12)).round().astype(int))
    names = [label(states[k], 14) for k in ticks]
    slanted = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 70 else {}
    axes.set_xticks(ticks, names, **slanted)
    axes.set(xlabel="state")


def by_states(point: Point) -> Iterator[Picture]:
    """The policy, the values and the potentials."""
    captions = {
        "policy": ("Policy", "The best action in each state."),
        "value": ("Discounted cost", "The expected discounted cost from each state."),
        "potential": ("Potentials", "The cost, beyond the average, of starting in each state."),
    }
    for name, (title, caption) in captions.items():
        found = {
            state: x for state, x in summary.by_state(point, name).items() if x.value is not None
        }
        if len(found) < 2 or (name == "potential" and not any(x.value for x in found.values())):
            continue
        states = (
            list(found)[:40] if "wip" in point.metrics else list(found)[:: 1 + len(found) // 2000]
        )
        figure, (axes,) = canvas(3.0)
        actions = list(
            dict.fromkeys(found[s].value for s in states if isinstance(found[s].value, str))
        )
        values, halves = _numbers(
            [Estimate(actions.index(found[s].value)) if actions else found[s] for s in states]
        )
        axes.errorbar(
            range(len(states)),
            values,
            halves if halves.any() else None,
            fmt="o",
            ms=6 if len(states) <= 60 else 2,
            color=BLUE,
            ecolor=ORANGE,
        )
        if actions:
            axes.set_yticks(range(len(actions)), list(map(label, actions)))
            axes.set(ylim=(-0.5, len(actions) - 0.5))
        axes.grid(axis="y", color=PALE)
        axes.set(ylabel="action" if name == "policy" else name)
        _state_axis(axes, states)
        if len(states) < len(found):
            caption += f" {len(states):,} of {len(found):,} states are drawn."
        yield picture(figure, title, caption)


def switching_curves(point: Point) -> Iterator[Picture]:
    """Whom each station serves, over the two steps' queues that best explain its choice."""
    if "jobs" not in point.arrays:
        return
    jobs, policy, weights, steps, at = (
        point.arrays[name] for name in ("jobs", "policy", "probability", "steps", "stations")
    )
    for station in list(dict.fromkeys(at[policy[0] >= 0]))[:4]:
        own = np.flatnonzero(at == station)
        contested = (jobs[:, own] > 0).sum(axis=1) > 1
        choice = np.where(policy[:, own].any(axis=1), policy[:, own].argmax(axis=1), len(own))
        size = int(min(16, jobs.max() // 2 + 2))

        def votes(
            pair: tuple[int, int],
            contested: Any = contested,
            choice: Any = choice,
            size: int = size,
            options: int = len(own) + 1,
        ) -> np.ndarray:
            shown = contested & (jobs[:, pair] < size).all(axis=1)
            table = np.zeros((size, size, options))
            np.add.at(
                table,
                (jobs[shown, pair[1]], jobs[shown, pair[0]], choice[shown]),
                weights[shown] + 1e-300,
            )
            return table

        pairs = [(a, b) for a in range(len(steps)) for b in range(a + 1, len(steps))]
        pair = max(
            pairs,
            key=lambda x: round(
                votes(x).max(axis=2).sum() / votes(x).sum() if votes(x).any() else 0, 4
            ),
        )
        table, colours = votes(pair), [*(SERIES[k % 7] for k in range(len(own))), GREY]
        figure, (axes,) = canvas(4.0)
        cells = np.where(table.any(axis=2), table.argmax(axis=2), np.nan)
        edges = np.arange(size + 1) - 0.5
        axes.pcolormesh(
            edges,
            edges,
            cells,
            cmap=ListedColormap(colours),
            vmin=-0.5,
            vmax=len(own) + 0.5,
            ec="white",
            lw=0.5,
        )
        axes.set(
            xlabel=f"jobs at {label(steps[pair[0]], 30)}",
            ylabel=f"jobs at {label(steps[pair[1]], 30)}",
            aspect="equal",
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        names = [f"serve {label(steps[k], 26)}" for k in own] + ["idle"]
        axes.legend(
            handles=[
                Patch(color=c, label=n)
                for k, (c, n) in enumerate(zip(colours, names))
                if (cells == k).any()
            ],
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
        )
        yield picture(
            figure,
            f"Schedule at {label(station)}",
            "The usual choice when more than one of the station's steps has jobs.",
        )


def search_path(point: Point) -> Iterator[Picture]:
    """The points that the optimiser tried."""
    if "path.names" not in point.arrays:
        return
    names, tried, objective = (
        point.arrays[f"path.{name}"] for name in ("names", "parameters", "objective")
    )
    figure, (left, right) = canvas(3.2, 1, 2)
    order, failed = np.arange(1, len(objective) + 1), np.isnan(objective)
    left.plot(order[~failed], objective[~failed], "o-", ms=4, color=BLUE)
    left.set(ylabel="objective")
    for colour, name, values in zip(SERIES, names, tried.T):
        right.plot(order, values, "o-", ms=4, color=colour, label=label(name))
        right.plot(order[failed], values[failed], "x", ms=9, color="black")
    right.legend()
    for axes in (left, right):
        axes.set(xlabel="evaluation")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    yield picture(
        figure,
        "The search",
        "Each point that was tried." + " A cross marks one that was unstable." * bool(failed.any()),
    )


def passage_curve(point: Point) -> Iterator[Picture]:
    """The chance of passage against time."""
    found = sorted(
        summary.named(point, "passage.probability").items(), key=lambda item: float(item[0])
    )
    if len(found) > 1:
        figure, (axes,) = canvas(2.8)
        values, halves = _numbers([x for _, x in found])
        axes.errorbar(
            [float(time) for time, _ in found],
            values,
            halves if halves.any() else None,
            fmt="o",
            color=BLUE,
            ecolor=ORANGE,
        )
        axes.set(xlabel="time", ylabel="chance of passage by then", xlim=(0, None), ylim=(0, 1.03))
        yield picture(
            figure,
            "Passage",
            "The distribution of the passage time, at the times that were asked for.",
        )
