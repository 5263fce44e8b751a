"""The picture of a fit: its coefficients, and its residuals against its fitted values.

Coefficients whose sizes are more than 25 times apart each get their own scale. More than 40 of them
share one that is logarithmic away from zero. The residuals of more than 10,000 rows are counted on
a grid, in which a single outlier still shows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort.report.text import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _ORANGE, _GREY = "#0b62a4", "#e08214", "#666666"
_MOST_NAMES = 40
_NAME_LENGTH = 40
_COMPARABLE = 25  # the ratio of sizes that one linear axis can show
_DECADES = 12
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a $ in a name is a $


class Series(NamedTuple):
    label: str
    points: Array  # value, lower and upper limit, a row each; NaN where not estimable
    status: NDArray[np.str_]
    binds: NDArray[np.bool_] | None = None  # each is in an inequality that binds


class Cloud(NamedTuple):
    """The rows of positive weight. The first axis is fitted values, the second residuals."""

    size: int
    weighted: bool  # the residuals are multiplied by the roots of the weights
    bounds: Array  # the least and the greatest along each axis
    points: Array | None  # unless there are too many
    counts: NDArray[np.intp] | None = None  # on a square grid, if there are


def draw(
    names: Sequence[str],
    series: list[Series],
    cloud: Cloud | None,
    response: str | None,
    alpha: float,
    new_figure: Callable[..., Figure],
) -> Figure:
    """One series or two, beside the cloud if there is one."""
    labels = _labels(names)
    widths = [5.6 + _inches(labels), *([] if cloud is None else [4.8])]
    height = max(1.7 + 0.3 * min(len(labels), _MOST_NAMES), 4.2)

    figure = new_figure(figsize=(sum(widths), height), layout="constrained")
    grid = figure.add_gridspec(1, len(widths), width_ratios=widths, wspace=0.02)
    panel = figure.add_subfigure(grid[0])
    axes = panel.add_subplot()
    _draw_coefficients(axes, series, labels)
    axes.set_title(f"Coefficients, with {100 * (1 - alpha):g}% intervals", **_LITERAL)
    if len(series) > 1 or "specified" in series[0].status or _binding(series[0]).any():
        panel.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    if cloud is not None:
        panel = figure.add_subfigure(grid[1])
        if height > 6:
            panel = panel.add_subfigure(panel.add_gridspec(2, height_ratios=[5, height - 5])[0])
        _draw_residuals(panel.add_subplot(), cloud, response)
    return figure


def _shortened(name: str) -> str:
    text, half = visible(name), _NAME_LENGTH // 2
    return text if len(text) <= _NAME_LENGTH else f"{text[: half - 1]}…{text[-half:]}"


def _labels(names: Sequence[str]) -> list[str]:
    """Short names, numbered if that is the only way to tell them apart."""
    labels = list(map(_shortened, names))
    if len(set(labels)) < len(labels):
        return [f"{label} ({j})" for j, label in enumerate(labels, 1)]
    return labels


def _inches(labels: list[str]) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    longest = sorted(labels, key=len)[-_MOST_NAMES:]
    measure = text_to_path.get_text_width_height_descent
    return max(measure(label, FontProperties(), False)[0] for label in longest) / 72


def _binding(series: Series) -> NDArray[np.bool_]:
    drawn = ~np.isnan(series.points[0]) & (series.status != "specified")
    return np.asarray(drawn & (False if series.binds is None else series.binds))


def _draw_coefficients(axes: Axes, series: list[Series], labels: list[str]) -> None:
    count = len(labels)
    few = count <= _MOST_NAMES
    sizes = np.abs(np.vstack([each.points for each in series]))
    sizes = sizes.max(0, initial=0, where=np.isfinite(sizes))
    units = _choose_scale(axes, sizes, few)
    axes.axvline(0, color=_GREY, linewidth=0.8)
    for k, each in enumerate(series):
        places = np.arange(count) + 0.34 * (k - (len(series) - 1) / 2)
        values, lower, upper = each.points / units
        style: dict[str, Any] = {"color": (_BLUE, _ORANGE)[k], "zorder": 4 - k}
        axes.hlines(places, lower, upper, linewidth=1.6 if few else 0.5, **style)
        specified = each.status == "specified"
        binding = _binding(each)
        kinds = [
            (~np.isnan(values) & ~specified & ~binding, "o", each.label),
            (specified, "s", "specified exactly"),
            (binding, "D", "in a binding inequality"),
        ]
        for shown, marker, label in kinds:
            if shown.any():
                size = 5 if few else 2 if marker == "o" else 4
                face = "white" if marker != "o" else (_BLUE, _ORANGE)[k]
                x, y = values[shown], places[shown]
                axes.plot(x, y, marker, markersize=size, mfc=face, label=label, **style)

    named = range(0, count, math.ceil(count / _MOST_NAMES))
    axes.set_yticks(named, [labels[j] for j in named], **_LITERAL)
    axes.set_ylim(count - 1 + (margin := max(0.5, count / 100)), -margin)
    axes.tick_params("y", length=0 if few else 3, labelsize="medium" if count < 20 else "small")
    if few:
        _write_values(axes, series[0])
    else:
        lacking = int(np.isnan(series[0].points[0]).sum())
        note = f"; {lacking:,} not estimable" if lacking else ""
        axes.set_ylabel(f"{count:,} coefficients, one in {named.step} named{note}", color=_GREY)


def _choose_scale(axes: Axes, sizes: Array, few: bool) -> Array | float:
    """Set up an axis that shows small beside large, and return what to divide each row by."""
    from matplotlib.ticker import FixedLocator

    drawn = sizes[sizes > 0]
    if not len(drawn):
        axes.set_xticks([0])
        return 1.0
    largest, small = drawn.max(), drawn.min() if few else np.quantile(drawn, 0.1)
    if largest / _COMPARABLE <= small:
        axes.set_xlabel("Estimate")
        axes.locator_params("x", nbins=6)
        return 1.0
    if few:
        axes.set_xticks([0])
        axes.set_xlabel("Estimate, each row on its own scale")
        return np.where(sizes > 0, sizes, 1)
    linear = 10.0 ** math.ceil(max(math.log10(small), math.log10(largest) - _DECADES))
    axes.set_xscale("asinh", linear_width=linear / 2, subs=())
    powers = linear * 10.0 ** np.arange(_DECADES + 1)
    powers = powers[powers <= largest]
    powers = powers[len(powers) > 6 :: len(powers) // 4 + 1]
    ticks = np.r_[-powers, 0, powers]
    axes.xaxis.set_major_locator(FixedLocator(ticks.tolist()))
    axes.set_xlabel("Estimate, on a scale that is logarithmic away from 0")
    return 1.0


def _write_values(axes: Axes, series: Series) -> None:
    values = series.points[0]
    words = ["not estimable" if math.isnan(x) else f"{x:#.4g}".rstrip(".") for x in values]
    margin = axes.secondary_yaxis("right")
    margin.set_yticks(range(len(values)), words)
    margin.tick_params(length=0, labelsize="small", labelcolor=_BLUE)
    for j in range(0, len(values), 2):
        axes.axhspan(j - 0.5, j + 0.5, color=_GREY, alpha=0.08, linewidth=0)


def _draw_residuals(axes: Axes, cloud: Cloud, response: str | None) -> None:
    if cloud.points is not None:
        size = float(np.clip(200 / math.sqrt(cloud.size), 4, 24))
        axes.scatter(cloud.points[0], cloud.points[1], size, _BLUE, alpha=0.6, linewidths=0)
    elif cloud.counts is not None:
        _draw_density(axes, cloud.counts, cloud.bounds)
    axes.axhline(0, color=_GREY, linewidth=0.8)
    axes.locator_params("x", nbins=6)
    axes.set_title(f"Residuals of {cloud.size:,} row{'s' * (cloud.size != 1)}")
    axes.set_xlabel(f"Fitted {_shortened(response or 'value')}", **_LITERAL)
    axes.set_ylabel("Residual × √weight" if cloud.weighted else "Residual", **_LITERAL)


def _draw_density(axes: Axes, counts: NDArray[np.intp], bounds: Array) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    # The palest shade is dark enough for a single stray row to show.
    shades = LinearSegmentedColormap.from_list("rows", ["#6aaed6", _BLUE, "#04142e"])
    axes.use_sticky_edges = False
    x, y = (np.linspace(low, high, len(counts) + 1) for low, high in bounds)
    norm = LogNorm(1, max(counts.max(), 10))
    mesh = axes.pcolormesh(
        x, y, np.ma.masked_equal(counts.T, 0), cmap=shades, norm=norm, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label="Rows in a cell", aspect=30)
