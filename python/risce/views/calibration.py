"""A calibration: the errors of the elements, the antennas and the chains, and the states."""

from collections.abc import Callable, Iterator
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..model import Calibration, Geometry
from ..model.checks import ComplexArray, RealArray
from .front import Front
from .page import STYLE, lay_out, new_figure
from .panel import BLUE, ORANGE, Panel, decibels

_MOST_NAMED = 12
_MOST_STATES_NAMED = 8


def calibration_figure(
    calibration: Calibration,
    ris_shape: tuple[int, int] | None = None,
    geometry: Geometry | None = None,
    title: str = "",
) -> Figure:
    """A panel for each part that `calibration` has. Without `ris_shape` the surface is a row."""
    drawings, lines = list(_drawings(calibration, ris_shape, geometry)), [title]
    if len(dead := calibration.dead_elements):
        more = f" and {len(dead) - _MOST_NAMED} more" * (len(dead) > _MOST_NAMED)
        lines.append(f"Dead elements (×): {', '.join(map(str, dead[:_MOST_NAMED]))}{more}")
    with matplotlib.rc_context(STYLE):
        figure = new_figure()
        drawings = drawings or [_nothing]
        places = lay_out(figure, len(drawings), "\n".join(lines))
        for axes, draw in zip(places, drawings, strict=True):
            draw(axes)
    return figure


def _drawings(
    calibration: Calibration, ris_shape: tuple[int, int] | None, geometry: Geometry | None
) -> Iterator[Callable[[Axes], None]]:
    if (gain := calibration.ris_gain) is not None:
        dead, shape = calibration.dead_elements, ris_shape or (len(gain), 1)
        for name, unit, values, least in (
            ("gain", "dB", decibels(np.abs(gain) ** 2), 1.0),
            ("phase", "°", np.angle(gain, deg=True), 5.0),
        ):
            values[dead] = np.nan
            title = f"Elements' {name}, from the front"
            yield partial(_surface, title, unit, values, least, shape, geometry)
    for title, label, gain in (
        ("Base station's antennas", "Antenna", calibration.bs_gain),
        ("User's antennas", "Antenna", calibration.ue_gain),
        ("Receive chains", "Chain", calibration.chain_gain),
    ):
        if gain is not None:
            yield partial(_gains, title, label, gain)
    if (response := calibration.state_response) is not None:
        level_db, phase_deg = decibels(np.abs(response) ** 2), np.unwrap(np.angle(response), axis=0)
        yield partial(_states, "States' gain", "dB", calibration, np.maximum(level_db, -60))
        yield partial(_states, "States' phase", "Degrees", calibration, np.degrees(phase_deg))


def _surface(
    title: str,
    unit: str,
    values: RealArray,
    least: float,
    shape: tuple[int, int],
    geometry: Geometry | None,
    axes: Axes,
) -> None:
    Panel(axes, title, "", "")
    is_dead = np.isnan(values)
    middle = np.median(values[~is_dead]) if unit == "dB" and not is_dead.all() else 0
    reach = np.abs(values[~is_dead] - middle).max(initial=least)
    front = Front(axes, shape, geometry, cmap="RdBu_r", vmin=middle - reach, vmax=middle + reach)
    front.show(values)
    axes.plot(*front.places[is_dead].T, "x", color="black", mew=1.5)
    axes.figure.colorbar(front.artist, ax=axes, label=unit.replace("°", "Degrees"))


def _gains(title: str, label: str, gain: ComplexArray, axes: Axes) -> None:
    Panel(axes, title, label, "")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.grid()
    for each, name, values, least, style, colour in (
        (axes, "Gain (dB) ●", decibels(np.abs(gain) ** 2).clip(-40), 1, "o", BLUE),
        (axes.twinx(), "Phase (°) ▲", np.angle(gain, deg=True), 5, "^", ORANGE),
    ):
        each.plot(values, style, color=colour, ms=4)
        reach = 1.15 * np.abs(values).max(initial=least)
        each.set(xlim=(-0.5, len(gain) - 0.5), ylim=(-reach, reach))
        each.set_ylabel(name, color=colour)


def _states(title: str, unit: str, calibration: Calibration, values: RealArray, axes: Axes) -> None:
    assert calibration.states is not None
    Panel(axes, title, "Offset from the carrier", unit)
    axes.xaxis.set(major_formatter=EngFormatter("Hz"), major_locator=MaxNLocator(4))
    axes.grid()
    axes.set_autoscale_on(True)
    for state, curve in zip(calibration.states, values.T, strict=True):
        label = f"{abs(state):.2g}∠{np.angle(state, deg=True):.0f}°"
        axes.plot(calibration.knot_hz, curve, ".-", ms=4, label=label)
    if len(calibration.states) <= _MOST_STATES_NAMED:
        axes.legend(title="State as named", framealpha=0.7)


def _nothing(axes: Axes) -> None:
    axes.set_axis_off()
    axes.text(
        0.5, 0.5, "The calibration holds no error: the hardware is as described.", ha="center"
    )
