"""A room from above: where things stand, where the user was found, and where the power goes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from ..model import Estimate, Room, Weights
from ..model.checks import RealArray
from ..model.location import layout_of, locate

_N_CELLS = 160
_RANGE_DB = 40.0
_MARGIN = 0.15
_FOUND, _TRUE = "#D55E00", "#000000"
_MOST_PATHS = 8


def room_figure(
    room: Room,
    estimate: Estimate | None = None,
    weights: Weights | None = None,
    truth: Estimate | None = None,
    title: str = "",
) -> Figure:
    """`weights` add their coverage. A simulated `truth` tells where a walking user was."""
    figure = Figure(figsize=(8, 7.5), layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.subplots()
    surface_m = np.array(room.ris.position_m)
    user_m = surface_m + room.user_in(truth) @ room.ris.axes
    low, high = _extent(room)
    span_m = float(max(high - low))
    if weights is not None:
        _coverage(axes, room, weights, low, high, user_m[2])
    _furniture(axes, room, user_m, span_m)
    sight = np.array([room.bs.position_m, surface_m, user_m])
    axes.plot(*sight.T[:2], color=_TRUE, linewidth=1, label="true line of sight")
    if estimate is not None:
        title = "\n".join(filter(None, (title, _found(axes, room, estimate, user_m, span_m))))
    pad = 0.03 * span_m
    axes.set(xlim=(low[0] - pad, high[0] + pad), ylim=(low[1] - pad, high[1] + pad))
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_title(title.replace("$", r"\$"), fontsize="medium", wrap=True)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncol=3, frameon=False)
    return figure


def _extent(room: Room) -> tuple[RealArray, RealArray]:
    if room.size_m:
        return np.zeros(2), np.array(room.size_m[:2])
    points = [each.position_m for each in room.scatterers]
    places = np.array([room.bs.position_m, room.ris.position_m, *room.loop_m, *points])
    margin_m = _MARGIN * np.ptp(places, axis=0).max()
    return places[:, :2].min(axis=0) - margin_m, places[:, :2].max(axis=0) + margin_m


def _coverage(
    axes: Axes, room: Room, weights: Weights, low: RealArray, high: RealArray, height_m: float
) -> None:
    edges = np.linspace(low, high, _N_CELLS + 1)
    x, y = np.meshgrid(*((edges[1:] + edges[:-1]) / 2).T)
    places_m = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height_m)])
    sent = weights.f_rf @ weights.f_bb[np.abs(weights.tone_hz).argmin()]
    power = room.coverage(weights.ris, sent, places_m).reshape(x.shape) / (room.noise_var or 1)
    level_db = 10 * np.log10(np.maximum(power, 1e-300))
    top_db = level_db.max()
    image = axes.imshow(
        level_db,
        extent=(low[0], high[0], low[1], high[1]),
        origin="lower",
        cmap="GnBu",
        vmin=top_db - _RANGE_DB,
        vmax=top_db,
    )
    what = "SNR" if room.noise_var else "Gain"
    label = f"{what} by way of the surface, at an isotropic antenna {height_m:.3g} m up (dB)"
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8)


def _furniture(axes: Axes, room: Room, user_m: RealArray, span_m: float) -> None:
    if room.size_m:
        axes.add_patch(Rectangle((0, 0), *room.size_m[:2], fill=False, color="0.4", linewidth=2))
    if room.route_m:
        axes.plot(*room.loop_m.T[:2], ":", color="0.4", label="route")
    for number, each in enumerate(room.scatterers):
        label = None if number else "scatterer"
        axes.plot(*each.position_m[:2], "*", color="0.4", markersize=10, label=label)
        axes.add_patch(Circle(each.position_m[:2], each.radius_m, color="0.4", alpha=0.2))
    for label, marker, placement, place_m in (
        ("base station", "^", room.bs, np.array(room.bs.position_m)),
        ("surface", "s", room.ris, np.array(room.ris.position_m)),
        ("user", "o", room.ue, user_m),
    ):
        tip_m = place_m + 0.07 * span_m * placement.axes[0]
        axes.annotate("", tip_m[:2], place_m[:2], arrowprops={"arrowstyle": "->", "color": "0.3"})
        axes.plot(*place_m[:2], marker, color=_TRUE, mfc="white", ms=9, zorder=4, label=label)


def _found(axes: Axes, room: Room, estimate: Estimate, user_m: RealArray, span_m: float) -> str:
    """Draw the directions of `estimate`, and return the words for its user."""
    has_layout = layout_of(estimate.geometry, "ris") is not None
    location = locate(estimate, room.bs_place_m if has_layout else None)
    strength, label = np.abs(estimate.channel.cascade.gain), "found paths at both ends"
    for path in np.argsort(-strength)[: _MOST_PATHS * int(strength.any())]:
        level_db = 20 * math.log10(max(strength[path] / strength.max(), 1e-9))
        length_m = 0.15 * span_m * max(1 + level_db / _RANGE_DB, 0)
        for bearing, placement, place_m in (
            (location.bs[path], room.bs, np.array(room.bs.position_m)),
            (location.ue[path], room.ue, user_m),
        ):
            if bearing is not None:
                ray = np.array([place_m, place_m + length_m * bearing.unit @ placement.axes])
                axes.plot(*ray.T[:2], color=_FOUND, linewidth=2.5, alpha=0.5, label=label)
                label = ""
    if (user := location.user) is None:
        return f"user not found, as {location.note}" if has_layout else ""
    surface_m = np.array(room.ris.position_m)
    for bearing in (user, *user.alternatives):
        way, is_first = bearing.unit @ room.ris.axes, bearing is user
        ray = np.array([surface_m, surface_m + 2 * span_m * way])
        style, label = ("--", "found direction of the user") if is_first else (":", "")
        axes.plot(*ray.T[:2], style, color=_FOUND, label=label)
        if not math.isnan(bearing.range_m):
            x, y, _ = surface_m + bearing.range_m * way
            axes.plot(x, y, "x", color=_FOUND, ms=10, zorder=5, label="found place" * is_first)
    return f"user found at {user.figures}"
