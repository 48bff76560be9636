"""Channel estimation and beamforming for RIS-assisted MIMO-OFDM links.

The names in ``__all__`` are the public interface; the modules that hold them are not. Each loads
on first use, so the library works where GNU Radio is not installed. The docstrings' examples write
these names without ``risce.``, and NumPy as ``np``.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "files": (
        "load_calibration",
        "load_capture",
        "load_estimate",
        "load_plan",
        "load_weights",
        "save_calibration",
        "save_capture",
        "save_estimate",
        "save_plan",
        "save_weights",
    ),
    "estimation.calibration": ("calibrate",),
    "model.location": ("locate",),
    "model.prediction": ("predict_capture",),
    "files.ray_tracing": ("load_ray_tracing",),
    "files.room": ("load_room",),
    "files.recording": ("load_recording",),
    "beamforming": ("BeamformerOptions", "beamform", "predicted_sinr", "spectral_efficiency"),
    "hardware": (
        "EmulatedRis",
        "OpenSourceRis",
        "OpenSourceRisEmulator",
        "RisDriver",
        "RisSetting",
        "SurfaceError",
        "ZmqRis",
        "serve_settings",
    ),
    "estimation": (
        "Estimator",
        "EstimatorOptions",
        "Method",
        "PlanWarning",
        "cramer_rao_bound",
        "estimate_channel",
        "report_plan",
    ),
    "link": ("Impairments", "LinkConfig", "Motion"),
    "blocks": (
        "base_station",
        "beamformer",
        "channel_model",
        "cpd_estimator",
        "dashboard",
        "equalizer",
        "feedback_sink",
        "ofdm_demodulator",
        "ofdm_modulator",
        "payload_decoder",
        "payload_encoder",
        "pilot_generator",
        "precoder",
        "recorder",
        "replay",
        "ris_controller",
        "ris_scheduler",
        "saver",
        "scorer",
        "synchronizer",
        "tensor_accumulator",
        "user_terminal",
    ),
    "model": (
        "Arrays",
        "Calibration",
        "Capture",
        "Channel",
        "Estimate",
        "Geometry",
        "Hop",
        "Imperfections",
        "InputError",
        "Numerology",
        "Paths",
        "Placement",
        "Room",
        "Scatterer",
        "Scene",
        "Status",
        "TrainingPlan",
        "Weights",
        "channel_from_rays",
        "design_training",
        "draw_paper_scene",
        "grid_positions",
        "nmse",
        "simulate_capture",
    ),
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "_companion":  # For the block files in grc/.
        return importlib.import_module(".blocks._support.companion", __name__)
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
