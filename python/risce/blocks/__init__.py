"""The GNU Radio blocks: glue between streams, tags and messages and the library."""

from .beamformer import beamformer
from .channel_model import channel_model
from .cpd_estimator import cpd_estimator
from .dashboard import dashboard
from .equalizer import equalizer
from .feedback_sink import feedback_sink
from .ofdm import ofdm_demodulator, ofdm_modulator
from .payload import payload_decoder, payload_encoder
from .pilot_generator import pilot_generator
from .precoder import precoder
from .recorder import recorder
from .replay import replay
from .ris_controller import ris_controller
from .ris_scheduler import ris_scheduler
from .saver import saver
from .scorer import scorer
from .synchronizer import synchronizer
from .tensor_accumulator import tensor_accumulator
from .terminals import base_station, user_terminal

__all__ = [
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
]
