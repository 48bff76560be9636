"""Computes weights from each estimate."""

import itertools
import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ..beamforming import BeamformerOptions, predicted_sinr
from ..beamforming.beamformer import design
from ..beamforming.waves import column_powers
from ..link import LinkConfig
from ..link.waveform.level import backoff_db
from ..model import Channel, Estimate, InputError, Paths, Status, Weights, checks
from ..model.checks import ComplexArray, RealArray
from ..model.designer import random_patterns
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.wording import loss_clause, reason_clause
from ._support.worker import WorkerBlock
from .protocol import EstimateMessage, WeightsMessage

_LEAST_SINR = 1e-10
_MOST_SNR = 1e10
_FAINT = 1e-12
_ROUNDS_PER_RIVALS = 4
_STEADY_DB = 1.0
# Weights that lose no more than this are worth more than old ones, which may have gone stale.
_SMALL_LOSS_DB = 1.0
# An estimate that loses more, or whose model does not fit, cannot tell whether they have.
_TELLING_LOSS_DB = 3.0


def link_options(config: LinkConfig, method: str, power: str) -> BeamformerOptions:
    """The beamformer's view of the link's hardware."""
    return BeamformerOptions(
        method=method,
        n_streams=config.n_streams,
        n_rf_bs=config.n_rf_bs,
        n_rf_ue=config.n_rf_ue,
        ris_bits=config.ris_bits,
        ris_states=config.ris_states,
        analog_bits=config.analog_bits,
        power=power,
    )


def with_ris_bits(options: BeamformerOptions, ris_bits: int | None) -> BeamformerOptions:
    return options if ris_bits is None else replace(options, ris_bits=ris_bits, ris_states=None)


def random_pattern(config: LinkConfig, options: BeamformerOptions, number: int) -> ComplexArray:
    """What a surface that nobody optimises shows in round `number`."""
    purpose = f"random surface {number}"
    return random_patterns(options.surface_states, config.seed, purpose, config.arrays.n_ris)


def design_noise_var(estimate: Estimate) -> float:
    """The estimate's noise variance, kept above 0 for a simulation without noise."""
    power = _power(estimate.channel) or 1.0
    return max(checks.real("noise_var", estimate.noise_var, 0), power / _MOST_SNR)


def _power(channel: Channel) -> float:
    """The sum of the components' own powers. Plane waves have theirs in their gains."""
    if (terms := channel.terms) is None:
        return sum(
            float(np.vdot(p.gain, p.gain).real) for p in (channel.cascade, channel.direct) if p
        )
    ris, *others = map(column_powers, (terms.ris, terms.bs, terms.ue, terms.envelope))
    power = np.prod(others, axis=0)
    power[: len(ris)] *= ris
    return float(power.sum()) / len(terms.knot_hz)


def _is_unjudged(estimate: Estimate) -> bool:
    """A method that never judges its results would otherwise never move the weights."""
    return estimate.status is Status.UNKNOWN and math.isnan(estimate.expected_loss_db)


def _doubt(estimate: Estimate, answer: WeightsMessage) -> str:
    return (
        f"the estimate of round {answer.round} is {estimate.status}{loss_clause(estimate)}, "
        f"so the weights are {answer.state}, from round {answer.source_round}"
        + reason_clause(estimate)
    )


class beamformer(WorkerBlock):
    """Answers each message on ``estimate`` with one on ``weights``.

    An estimate that is ``ok`` gives ``fresh`` weights. Any other gives ``provisional`` ones if
    they are expected to lose at most 1 dB, if it shows that the old ones now lose more than new
    ones would, if it has neither a status nor an expected loss, or if there have been no good
    ones. Otherwise the last good weights stay, marked ``held``.

    Args:
        config: The link.
        method: ``direct`` or ``paper``.
        power: ``equal`` is the default, because every stream carries data.
        noise_var: Replaces the estimate's.
        random_ris: Leaves the surface random, to compare.
        ris_bits: Designs for another surface than the link's, to compare.
        data_level_db: Data is weakened until it arrives at most this far above training, so that
            both fit a converter of few bits. None sends it at full power.
        live: As in the estimator.

    Example:
        >>> block = beamformer(LinkConfig(), data_level_db=15)
        >>> block.set_method("paper")
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        method: str = "direct",
        power: str = "equal",
        noise_var: float | None = None,
        random_ris: bool = False,
        ris_bits: int | None = None,
        data_level_db: float | None = None,
        live: bool = False,
    ) -> None:
        super().__init__(live)
        self._config, self._options = config, link_options(checked_config(config), method, power)
        self._noise_var = None if noise_var is None else checks.positive("noise_var", noise_var)
        self._tone_hz = config.numerology.tone_hz()
        self._random_ris = bool(random_ris)
        self._level_db = data_level_db
        if data_level_db is not None:
            checks.real("data_level_db", data_level_db, -100, 200)
        self.set_ris_bits(ris_bits)
        self._good: WeightsMessage | None = None
        self._n_designs = itertools.count()
        self._last_told = ("fresh", Status.OK)
        self._listen("estimate", self._on_estimate)
        self._offer("weights")

    def set_method(self, method: str) -> None:
        self._options = replace(self._options, method=method)

    def set_random_ris(self, random_ris: bool) -> None:
        self._random_ris = bool(random_ris)

    def set_ris_bits(self, ris_bits: int | None) -> None:
        """Design for another surface than the configuration's, or with None for that one."""
        with_ris_bits(self._options, ris_bits)
        self._ris_bits = None if ris_bits is None else int(ris_bits)

    def _on_estimate(self, message: Pmt) -> None:
        given = EstimateMessage.from_pmt(message)
        if (arrays := given.estimate.channel.arrays) != self._config.arrays:
            raise InputError(f"it is for {arrays}, but the link has {self._config.arrays}")
        self._run_here(f"the estimate of round {given.round}", partial(self._answer, given))

    def _answer(self, given: EstimateMessage) -> None:
        estimate = given.estimate
        if estimate.status is Status.OK:
            answer = self._good = self._design(given, "fresh")
        elif estimate.expected_loss_db <= _SMALL_LOSS_DB or _is_unjudged(estimate):
            answer = self._good = self._design(given, "provisional")
        elif self._good:
            answer = replace(self._good, round=given.round, state="held", compute_s=0.0)
            if (
                estimate.status is Status.IMPRECISE
                and estimate.expected_loss_db <= _TELLING_LOSS_DB
            ):
                rough = self._design(given, "provisional")
                if self._has_gone_stale(answer.weights, rough.weights, estimate):
                    answer = self._good = rough
        else:
            answer = self._design(given, "provisional")
        if answer.state != "fresh" and (answer.state, estimate.status) != self._last_told:
            self.logger.warn(_doubt(estimate, answer))
        self._last_told = (answer.state, estimate.status)
        self._publish("weights", answer.to_pmt())

    def _has_gone_stale(self, old: Weights, new: Weights, estimate: Estimate) -> bool:
        """On the estimate, the new weights seem better than they are, and the old ones worse, each
        by the expected loss.
        """
        noise_var = self._noise_var or design_noise_var(estimate)
        before, after = (predicted_sinr(estimate.channel, w, noise_var).sum() for w in (old, new))
        return bool(after > before * 10 ** (2 * estimate.expected_loss_db / 10))

    def _design(self, given: EstimateMessage, state: str) -> WeightsMessage:
        start, ris_bits = time.perf_counter(), self._ris_bits
        channel, options = given.estimate.channel, with_ris_bits(self._options, ris_bits)
        if not _power(replace(channel, terms=None) if options.method == "paper" else channel):
            # The transmitter waits for an answer, so aim at broadside, and predict no signal.
            channel = Channel(Paths(channel.arrays, np.full(1, _FAINT, complex), *np.zeros((5, 1))))
        noise_var = self._noise_var or design_noise_var(given.estimate)
        pattern = random_pattern(self._config, options, given.round) if self._random_ris else None
        good = self._good

        def designed(with_rivals: bool) -> tuple[Weights, RealArray]:
            last = good.weights if good else None
            weights, sinr = design(
                channel, self._tone_hz, noise_var, options, last, pattern, with_rivals
            )
            if sinr is None:
                sinr = predicted_sinr(channel, weights, noise_var)
            bels = np.log10(np.maximum(sinr, _LEAST_SINR))
            return weights, np.full(len(sinr), 10 / len(sinr)) @ bels

        # While the channel is steady, other patterns are tried only now and then.
        before_db = good.sinr_db if good else None
        with_rivals = next(self._n_designs) % _ROUNDS_PER_RIVALS == 0
        weights, sinr_db = designed(with_rivals)
        if (
            not with_rivals
            and before_db is not None
            and max(abs(sinr_db - before_db).tolist()) > _STEADY_DB
        ):
            weights, sinr_db = designed(True)
        weaker_db = 0.0
        if self._level_db is not None:
            weaker_db = backoff_db(self._config, channel, weights, self._level_db)
        elapsed_s = time.perf_counter() - start
        return WeightsMessage(
            given.round, weights, state, given.round, sinr_db, ris_bits, elapsed_s, weaker_db
        )
