"""A whole base station and a whole user terminal."""

from typing import Any

from ..estimation import EstimatorOptions
from ..link import LinkConfig
from ._support.base import checked_config
from ._support.composite import Composite
from .beamformer import beamformer
from .cpd_estimator import cpd_estimator
from .equalizer import equalizer
from .ofdm import ofdm_demodulator, ofdm_modulator
from .payload import payload_decoder, payload_encoder
from .pilot_generator import pilot_generator
from .precoder import precoder
from .ris_scheduler import ris_scheduler
from .synchronizer import synchronizer
from .tensor_accumulator import tensor_accumulator


class base_station(Composite):
    """From ``pdus`` to time-domain bursts on each RF chain, steered by ``weights`` and ``retrain``.

    Its `generator` has the setters. From Python it also takes packets by `send`, each of up to
    `max_pdu_bytes`, and 64 MiB of them can wait.

    Args:
        config: The link.
        constellation: An object of gr-digital, by default 16-QAM.
        n_rounds: 0 never ends.
        n_data_bursts: In each round.
        wait_s: The longest wait for a round's weights. With 0, data goes at once, under the newest.
        amplitude: Scales the samples, which a radio needs within ±1.

    Example:
        >>> station = base_station(LinkConfig(), n_rounds=3)
        >>> station.max_pdu_bytes()
        7672
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        constellation: Any = None,
        n_rounds: int = 0,
        n_data_bursts: int = 1,
        wait_s: float = 10.0,
        amplitude: float = 1.0,
    ) -> None:
        super().__init__((0, 0), (checked_config(config).n_rf_bs, 1))
        self.generator = pilot_generator(
            config, n_rounds=n_rounds, n_data_bursts=n_data_bursts, wait_s=wait_s
        )
        self._scheduler = ris_scheduler(config)
        self._encoder = payload_encoder(config, constellation)
        self._precoder = precoder(config, payload=True)
        self._modulator = ofdm_modulator(config, amplitude=amplitude)
        self.connect(self.generator, self._scheduler, self._precoder)
        self.connect(self._scheduler, self._encoder, (self._precoder, 1))
        self._connect_chains(config.n_rf_bs, self._precoder, self._modulator, self)
        self._pass_in("weights", self._scheduler, self._precoder, self.generator)
        self._pass_in("retrain", self.generator)
        self._pass_in("pdus", self._encoder)

    def send(self, packet: bytes) -> None:
        """Queue `packet` from any thread, as if it had come to ``pdus``."""
        self._encoder.send(packet)

    def max_pdu_bytes(self) -> int:
        return self._encoder.max_pdu_bytes()


class user_terminal(Composite):
    """From each RF chain's samples to ``weights`` and ``pdus``. It also streams the symbols.

    Its `estimator`, `beamformer` and `equalizer` have the setters.

    Args:
        config: The link.
        options: The estimator's.
        constellation: The base station's.
        sync: The synchronizer's mode, ``preamble`` or ``tag``.
        max_cfo_hz: As for `synchronizer`.
        latency: As for `synchronizer`.
        beam_method: The method of `beamformer`.
        power: As for `beamformer`.
        random_ris: As for `beamformer`.
        ris_bits: As for `beamformer`.
        data_level_db: As for `beamformer`.
        retrain_db: As for `equalizer`.
        live: Under overload the newest round wins, and the others count as dropped.

    Example:
        >>> terminal = user_terminal(LinkConfig(), EstimatorOptions(cfo=True, track=True))
    """

    def __init__(
        self,
        config: LinkConfig,
        options: EstimatorOptions | None = None,
        *,
        constellation: Any = None,
        sync: str = "preamble",
        max_cfo_hz: float | None = None,
        latency: int = 0,
        beam_method: str = "direct",
        power: str = "equal",
        random_ris: bool = False,
        ris_bits: int | None = None,
        data_level_db: float | None = None,
        retrain_db: float = 6.0,
        live: bool = False,
    ) -> None:
        n_chains = checked_config(config).n_rf_ue
        super().__init__((n_chains, 1), (1, 1))
        self._sync = synchronizer(config, mode=sync, max_cfo_hz=max_cfo_hz, latency=latency)
        self._demodulator = ofdm_demodulator(config)
        self._accumulator = tensor_accumulator(config)
        self.estimator = cpd_estimator(config, options, live=live)
        self.beamformer = beamformer(
            config,
            method=beam_method,
            power=power,
            random_ris=random_ris,
            ris_bits=ris_bits,
            data_level_db=data_level_db,
            live=live,
        )
        self.equalizer = equalizer(config, retrain_db=retrain_db)
        self._decoder = payload_decoder(config, constellation)
        self._connect_chains(n_chains, self, self._sync, self._demodulator, self._accumulator)
        self._connect_chains(n_chains, self._demodulator, self.equalizer)
        self.connect(self.equalizer, self._decoder)
        self.connect(self.equalizer, self)
        self.msg_connect(self._accumulator, "tensor", self.estimator, "tensor")
        self.msg_connect(self.estimator, "estimate", self.beamformer, "estimate")
        self.msg_connect(self.beamformer, "weights", self.equalizer, "weights")
        self._pass_in("schedule", self._sync)
        self._pass_out("weights", self.beamformer)
        self._pass_out("retrain", self._sync, self._accumulator, self.equalizer)
        self._pass_out("pdus", self._decoder)
        self._pass_out("tensor", self._accumulator)
        self._pass_out("estimate", self.estimator)
        self._pass_out("quality", self.equalizer)
