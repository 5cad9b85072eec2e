"""The metamodel over one factor or two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from farm.common.rows import Floats
from farm.errors import InputError
from farm.report import _facts as facts
from farm.report import _grids as grids
from farm.report import _style as style
from farm.report._influence import ranking
from farm.report._words import levels, points_text
from farm.result import Result

_MOST_MEANS = 1000
_BARRED = 4  # runs; the intervals of fewer are so wide that they would flatten the curve


def curve(result: Result, output: str | None = None) -> go.Figure:
    """The metamodel with its 95% band and the point means, over the one numeric factor.

    A second, categorical factor gets a curve for each of up to seven levels.
    """
    name = result.history.output(output)
    _, check = facts.kriging(result, name)
    facts.need(has_curve(result), "A curve needs one numeric factor. See contours and slices.")
    column, groups = facts.numeric(result)[0], result.history.region.categorical
    every = facts.point_means(result, name)
    means = every.take(facts.some(len(every), _MOST_MEANS))
    x, point = grids.steps(result, column, 201), grids.anchor(result, name)
    barred = len(means) <= 100 and bool(((means.n >= _BARRED) & (means.high > means.low)).any())
    figure = go.Figure()
    for i, label in enumerate(levels(result, groups[0]) if groups else ["Metamodel"]):
        colour, label, point[groups] = style.PALETTE[i], style.plain(label, 30), i
        grid = grids.lattice(point, [column], [x])
        mean, sd, low, high = grids.predict(result, name, grid)
        shared: dict[str, Any] = {"legendgroup": str(i) if groups else None}
        figure.add_trace(
            style.band(x, low, high, colour, name="95% band", showlegend=not groups, **shared)
        )
        figure.add_scatter(
            x=x,
            y=mean,
            customdata=np.column_stack([low, high]),
            mode="lines",
            name=label,
            line={"color": colour, "width": 2.5},
            hovertemplate="%{y} (%{customdata[0]:.4~g} to %{customdata[1]:.4~g}) at %{x}",
            **shared,
        )
        here = means.take((means.values[:, groups] == i).all(axis=1))
        ink = colour if groups else style.ORANGE
        figure.add_scatter(
            x=here.values[:, column],
            y=here.mean,
            customdata=here.n,
            error_y=_bars(here, ink) if barred else None,
            mode="markers",
            name="Mean of the runs at a point",
            showlegend=not groups,
            marker=style.dots(len(means), ink),
            hovertemplate="%{y} at %{x}<br>runs: %{customdata:,}",
            **shared,
        )
    history = result.history
    if len(failed := np.unique(history.finished.point[~history.ok])):
        failed = failed[facts.some(len(failed), 200)]
        figure.add_scatter(
            x=history.points[failed, column],
            y=np.full(len(failed), 0.03),
            yaxis="y2",
            mode="markers",
            marker=style.FAILED,
            name="A run failed here",
            hoverinfo="x",
        )
        figure.update_layout(yaxis2={"overlaying": "y", "range": [0, 1], "visible": False})
    figure.update_layout(
        xaxis=style.factor_axis(result, column),
        yaxis_title=style.plain(name),
        legend_traceorder="normal",
    )
    note = (
        "The line is the expected output. The band holds it with 95% confidence at each value; "
        "single runs scatter more widely."
    )
    if np.nanmedian(sd) < 0.002 * np.ptp(means.mean):
        note += " Here the band is mostly thinner than the line."
    if barred:
        note += " A mean of four runs or more has its own 95% interval."
    note += grids.blanks(result, name, grid)
    note += facts.sampling(len(every), _MOST_MEANS) + facts.thinning(result)
    title = f"How {name} depends on {result.history.region.names[column]}"
    return style.finish(figure, title, note, check.warning)


def has_curve(result: Result) -> bool:
    groups = result.history.region.categorical
    few = not groups or (len(groups) == 1 and len(levels(result, groups[0])) <= len(style.PALETTE))
    return len(facts.numeric(result)) == 1 and few


def _bars(means: facts.Means, colour: str) -> dict[str, Any]:
    mean = np.where(means.n >= _BARRED, means.mean, np.nan)
    return style.bars(means.high - mean, colour, mean - means.low)


def contours(
    result: Result,
    output: str | None = None,
    *,
    factors: Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
) -> go.Figure:
    """Maps of the metamodel and of its standard error over two numeric factors.

    `factors` are by default the two that matter most. Others are held at their middle, or `at`.
    """
    name = result.history.output(output)
    plane = Plane(result, name, factors, at)
    mean, sd, *_ = grids.predict(result, name, plane.grid)
    figure = make_subplots(1, 2, horizontal_spacing=0.2)
    figure.add_trace(plane.map(mean, name, style.SCALE, x=0.405), 1, 1)
    figure.add_trace(plane.map(sd, "standard error", "Oranges", x=1.005), 1, 2)
    if not plane.held:
        for panel in (1, 2):
            figure.add_trace(plane.points(), 1, panel)
    best = result.conclusion.best or {}
    x, y = (best.get(result.history.region.names[j]) for j in plane.columns)
    if x is not None and y is not None:
        star = {"symbol": "star", "size": 19, "color": style.ORANGE, "line": {"width": 1.5}}
        figure.add_scatter(x=[x], y=[y], mode="markers", marker=star, name="Best point")
    plane.label(figure)
    note = "On the left is the expected output, on the right how uncertain it is."
    note += plane.held or " Dots are the points that were run."
    return style.finish(figure, f"Map of {name}", note + plane.caveats, plane.warning, 440)


def surface(
    result: Result,
    output: str | None = None,
    *,
    factors: Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
) -> go.Figure:
    """The metamodel as a landscape that can be turned. The arguments are those of `contours`."""
    name = result.history.output(output)
    plane = Plane(result, name, factors, at)
    mean = grids.predict(result, name, plane.grid).mean
    figure = go.Figure(
        go.Surface(
            x=plane.x,
            y=plane.y,
            z=mean.T,
            colorscale=style.SCALE,
            showscale=False,
            hovertemplate="%{z:.5~g} at (%{x:.4~g}, %{y:.4~g})<extra></extra>",
        )
    )
    if not plane.held:
        figure.add_scatter3d(
            x=plane.means.values[:, plane.columns[0]],
            y=plane.means.values[:, plane.columns[1]],
            z=plane.means.mean,
            mode="markers",
            marker={"size": 2.5, "color": style.INK},
            hovertemplate="mean %{z:.5~g}<extra></extra>",
        )
    wall = {"gridcolor": "#cfd6dd", "tickfont": {"size": 11}, "zeroline": False}
    across, along = (style.factor_axis(result, j, 30) for j in plane.columns)
    # Seen from its low corner, a slope does not hide behind its own top.
    filled = np.where(np.isnan(mean), np.nanmean(mean), mean)
    east = 1.45 if filled[0].mean() > filled[-1].mean() else -1.45
    north = 1.45 if filled[:, 0].mean() > filled[:, -1].mean() else -1.45
    figure.update_layout(
        scene={
            "xaxis": wall | {"title": across["title"], "type": across.get("type")},
            "yaxis": wall | {"title": along["title"], "type": along.get("type")},
            "zaxis": wall | {"title": {"text": style.plain(name, 30)}},
            "aspectratio": {"x": 1.15, "y": 1.15, "z": 0.8},
            "camera": {"eye": {"x": east, "y": north, "z": 0.7}, "center": {"z": -0.2}},
        },
        margin={"l": 0, "r": 0, "b": 0, "t": 1},
    )
    note = "Drag to turn it." + (plane.held or " Dots are the means of the runs.") + plane.caveats
    return style.finish(figure, f"Landscape of {name}", note, plane.warning, 500)


class Plane:
    """A lattice over two numeric factors, and what the figures on it have in common."""

    def __init__(
        self,
        result: Result,
        output: str,
        factors: Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> None:
        region, numeric = result.history.region, facts.numeric(result)
        self._result = result
        self.warning = facts.kriging(result, output)[1].warning
        facts.need(len(numeric) > 1, "A map needs two numeric factors. See curve and slices.")
        if factors is not None:
            self.columns = [grids.column_of(result, name) for name in factors]
            if len(self.columns) != 2 or len(set(self.columns) & set(numeric)) != 2:
                raise InputError(f"factors is {factors!r}. Name two different numeric factors.")
        elif len(numeric) == 2:
            self.columns = numeric
        else:
            self.columns = sorted([j for j in ranking(result, output) if j in numeric][:2])
        point = grids.anchor(result, output, at)
        # The edge of a constraint is as ragged as the lattice is coarse.
        count = 101 if region.constraints or not result.history.ok.all() else 61
        self.x, self.y = (grids.steps(result, j, count) for j in self.columns)
        self.grid = grids.lattice(point, self.columns, [self.x, self.y])
        allowed = grids.shown(result, output, self.grid.reshape(-1, region.k))
        facts.need(allowed.mean() > 0.02, "The constraints leave too little of this plane to draw.")
        facts.need(min(len(self.x), len(self.y)) > 1, "A map needs two factors that have varied.")
        others = [j for j in range(region.k) if j not in self.columns]
        self.held = f" Held: {points_text(result, point[None], others)[0]}." if others else ""
        every = facts.point_means(result, output)
        self.means = every.take(facts.some(len(every), _MOST_MEANS))
        self.caveats = (
            grids.blanks(result, output, self.grid)
            + ("" if others else facts.sampling(len(every), _MOST_MEANS))
            + facts.thinning(result)
        )

    def map(self, heights: Floats, title: str, scale: str, **place: float) -> go.Contour:
        return go.Contour(
            x=self.x,
            y=self.y,
            z=heights.T,
            colorscale=scale,
            ncontours=16,
            line={"width": 0.5, "color": "rgba(255,255,255,0.6)"},
            colorbar=style.colour_bar(title, **place),
            hoverongaps=False,
            hovertemplate="%{z:.4~g} at (%{x}, %{y})<extra></extra>",
        )

    def points(self) -> go.Scatter:
        size = 3 if len(self.means) > 300 else 6
        return go.Scatter(
            x=self.means.values[:, self.columns[0]],
            y=self.means.values[:, self.columns[1]],
            customdata=self.means.mean,
            mode="markers",
            marker={
                "size": size,
                "color": "white",
                "line": {"color": style.INK, "width": size / 6},
            },
            cliponaxis=False,
            showlegend=False,
            hovertemplate="mean of the runs: %{customdata:.5~g}<extra></extra>",
        )

    def label(self, figure: go.Figure) -> None:
        for update, column in zip(
            (figure.update_xaxes, figure.update_yaxes), self.columns, strict=True
        ):
            axis = style.factor_axis(self._result, column, 40)
            ends = self._result.history.region.bounds[column]
            ends = np.log10(ends) if axis.get("type") == "log" else ends
            update(axis, range=ends.tolist(), showgrid=False, ticks="outside", tickcolor="white")
