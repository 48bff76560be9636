"""A sweep's results as PNG files. This module needs Matplotlib."""

import re
from collections.abc import Callable
from dataclasses import Field, fields
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files import atomic_write
from ..model import Imperfections
from ..model.checks import RealArray
from .results import Results, to_db
from .sweeps import Sweep
from .trial import PERFECT


def _error_label(error: Field[Any]) -> str:
    meaning, unit = error.metadata["meaning"], error.name.rpartition("_")[2]
    return meaning[0].upper() + meaning[1:] + {"deg": " (°)", "db": " (dB)"}.get(unit, "")


# Okabe and Ito's colours, which stay apart for colour-blind readers; markers serve print.
_STYLES: dict[str, dict[str, Any]] = {
    "ml": {"label": "ml", "color": "#D55E00", "marker": "o", "zorder": 3},
    "als": {"label": "ALS", "color": "#0072B2", "marker": "s"},
    "als-auto": {"label": "ALS, rank unknown", "color": "#56B4E9", "marker": "P"},
    "vandermonde": {"label": "Vandermonde", "color": "#009E73", "marker": "D"},
    "vandermonde-auto": {"label": "Vandermonde, rank unknown", "color": "#8FBF3F", "marker": "X"},
    "somp-128": {"label": "SOMP, grid 128", "color": "#CC79A7", "marker": "v"},
    "somp-256": {"label": "SOMP, grid 256", "color": "#E69F00", "marker": "^"},
    "bound": {"label": "paper's bound", "color": "black", "linestyle": "--", "zorder": 4},
    "structured-bound": {
        "label": "structured bound",
        "color": "black",
        "linestyle": ":",
        "zorder": 4,
    },
    PERFECT: {"label": "perfect knowledge", "color": "black", "linestyle": "--", "zorder": 4},
}
_OWN_STYLES = [
    {"color": colour, "marker": marker}
    for colour, marker in zip(("#332288", "#882255", "#666666", "#999933"), "*ph<", strict=True)
]
_LEGEND_INCHES = 0.5
_AXIS_LABELS = {
    "snr_db": "SNR of training (dB)",
    "n_slots": "RIS patterns, Q",
    "n_frames": "Frames, T",
    "n_pilot_tones": "Training tones, P",
    "n_streams": "Streams, Ns",
    "n_rf_chains": "RF chains at each end",
    "n_bs": "Base station's antennas, Nt",
    "n_ue": "User's antennas, Nr",
    "ris_my": "RIS elements along y, My",
    "ris_mz": "RIS elements along z, Mz",
    "ris_bits": "RIS bits (0: any phase)",
    "n_bs_paths": "BS-side paths, L",
    "n_ue_paths": "User-side paths, Lr",
    "link_snr_db": "ρ/σ² (dB)",
    "tx_power_dbm": "Transmit power (dBm)",
    **{each.name: _error_label(each) for each in fields(Imperfections)},
}
# The title of each parameter's panel, and the factor that gives its squared unit.
_PARAMETERS = {
    "ris_y": ("RIS angle ζ (rad²)", 1.0),
    "ris_z": ("RIS angle ξ (rad²)", 1.0),
    "bs": ("BS angle φ (rad²)", 1.0),
    "ue": ("User angle θ (rad²)", 1.0),
    "delay_s": ("Delay ι (ns²)", 1e18),
    "gain": ("Gain ϱ", 1.0),
}


def save_figure(path: Path, kind: str, sweep: Sweep, results: Results) -> None:
    """`kind` is ``nmse``, ``parameters`` or ``rate``."""
    figure = Figure(figsize=(10, 6.4 if kind == "parameters" else 4.4), layout="constrained")
    {"nmse": _nmse, "parameters": _parameters, "rate": _rate}[kind](figure, sweep, results)
    figure.suptitle(_caption(sweep, results), fontsize="medium")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        if axes.get_subplotspec().is_last_row():
            axes.set_xlabel(_AXIS_LABELS[sweep.axis])
        if len(sweep.values) <= 10:
            axes.set_xticks(sweep.values)
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    if handles:
        margin = _LEGEND_INCHES / figure.get_figheight()
        figure.get_layout_engine().set(rect=(0, margin, 1, 1 - margin))
        figure.legend(handles, labels, loc="lower center", ncol=5, frameon=False, fontsize="small")
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110, metadata={"Software": None})


def _nmse(figure: Figure, sweep: Sweep, results: Results) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    _curves(left, sweep, results, "nmse", lambda values: to_db(np.median(values)))
    _curves(right, sweep, results, "nmse", lambda values: to_db(np.mean(values)))
    is_ideal = all(job.setting.is_ideal for job in sweep.jobs())
    what = "NMSE of the cascade" if is_ideal else "Error on new patterns and beams"
    left.set(title="Median", ylabel=f"{what} (dB)")
    right.set(title="Mean")


def _parameters(figure: Figure, sweep: Sweep, results: Results) -> None:
    panels = figure.subplots(2, 3, sharex=True)
    for axes, (name, (title, scale)) in zip(panels.flat, _PARAMETERS.items(), strict=True):
        _curves(axes, sweep, results, f"mse_{name}", np.median, scale)
        axes.set_title(title)
        # An array of one element has no angle, and a bound may be infinite throughout.
        drawn = np.concatenate([[], *(line.get_ydata() for line in axes.lines)])
        if np.any(np.isfinite(drawn) & (drawn > 0)):
            axes.set_yscale("log")
        else:
            axes.set_yticks([])
            axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
    for axes in panels[:, 0]:
        axes.set_ylabel("MSE, median over channels")


def _rate(figure: Figure, sweep: Sweep, results: Results) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    _curves(left, sweep, results, "rate_paper", np.mean)
    _curves(right, sweep, results, "rate_direct", np.mean)
    left.set(title="The paper's beamformer", ylabel="Mean spectral efficiency (bit/s/Hz)")
    right.set(title="The direct beamformer")


def _curves(
    axes: Axes,
    sweep: Sweep,
    results: Results,
    metric: str,
    statistic: Callable[[RealArray], float],
    scale: float = 1.0,
) -> None:
    """A line for each method that has `metric`."""
    lines: dict[str, list[tuple[float, float]]] = {}
    for value, job in sweep.points():
        if len(values := results.values(job, metric)):
            lines.setdefault(job.method, []).append((value, scale * statistic(values)))
    own = [method for method in sweep.methods if method not in _STYLES]
    styles = _STYLES | {
        # A legend leaves out a label that starts with an underscore, and sets $...$ as a formula.
        method: {
            "label": re.sub("^_", " _", method).replace("$", r"\$"),
            "linestyle": "-.",
            **style,
        }
        for method, style in zip(own, cycle(_OWN_STYLES))
    }
    for method in (method for method in sweep.methods if method in lines):
        lone = {"marker": "_"} if len(lines[method]) == 1 else {}
        axes.plot(*np.transpose(lines[method]), markersize=5, **lone | styles[method])


def _caption(sweep: Sweep, results: Results) -> str:
    base = sweep.base
    fixed = {
        "n_slots": f"Q = {base.n_slots}",
        "n_frames": f"T = {base.n_frames}",
        "n_pilot_tones": f"P = {base.n_pilot_tones}",
        "snr_db": f"SNR {base.snr_db:g} dB",
    }
    if base.tx_power_dbm is not None:
        del fixed["snr_db"]
        fixed["tx_power_dbm"] = f"{base.tx_power_dbm:g} dBm"
    parts = [text for name, text in fixed.items() if name != sweep.axis]
    parts.append(
        f"{base.tones} tones" + (f", judged on all {base.numerology.n_tones}" * base.whole_band)
    )
    count = max(len(results.outcomes[job]) for job in sweep.jobs())
    kind = "ray-traced channels" if base.ray_traced else "random channels"
    parts.append(f"{count} {kind}" + " in a room" * bool(base.room))
    return ", ".join(parts)
