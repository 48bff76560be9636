"""Judges each round of a simulation against the truth."""

import math
from functools import partial

import numpy as np

from ..beamforming import beamform, spectral_efficiency
from ..link import LinkConfig
from ..link.channel.alignment import aligned
from ..model import Weights, nmse
from ..model.words import counted
from ._support.base import checked_config
from ._support.fields import Pmt
from ._support.wording import printable
from ._support.worker import WorkerBlock
from .beamformer import design_noise_var, link_options, random_pattern, with_ris_bits
from .protocol import EstimateMessage, ScoreMessage, WeightsMessage

_MOST_OPEN_ROUNDS = 1024


class scorer(WorkerBlock):
    """Joins a round's ``truth``, ``estimate`` and ``weights``, and publishes its ``score``.

    All three ports must be connected. The NMSE is that of all that crosses the surface, over all
    active tones.

    Args:
        config: The link.
        align: First takes out the common delay and phase, which a receiver with its own clock
            cannot know.
        method: The beamformer's, for the weights that it is compared with.
        power: The beamformer's, likewise.
        verbose: Prints each score.
        live: Under overload the newest round wins, and the others count as dropped.

    Example:
        >>> block = scorer(LinkConfig(), align=True, verbose=True)
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        align: bool = False,
        method: str = "direct",
        power: str = "equal",
        verbose: bool = False,
        live: bool = False,
    ) -> None:
        super().__init__(live, n_feeds=3)
        self._config, self._options = config, link_options(checked_config(config), method, power)
        self._align, self._verbose = bool(align), bool(verbose)
        self._truths: dict[int, EstimateMessage] = {}
        self._estimates: dict[int, EstimateMessage] = {}
        self._weights: dict[int, WeightsMessage] = {}
        self._before: Weights | None = None
        self._listen("truth", partial(self._keep, self._truths, EstimateMessage))
        self._listen("estimate", partial(self._keep, self._estimates, EstimateMessage))
        self._listen("weights", partial(self._keep, self._weights, WeightsMessage))
        self._offer("score")

    def _keep(self, kept: dict, kind: type[EstimateMessage | WeightsMessage], message: Pmt) -> None:
        given = kind.from_pmt(message)
        kept[given.round] = given
        if len(kept) > _MOST_OPEN_ROUNDS:
            del kept[next(iter(kept))]
        number = given.round
        if number in self._truths and number in self._estimates and number in self._weights:
            parts = self._truths.pop(number), self._estimates.pop(number), self._weights.pop(number)
            self._submit(f"the score of round {number}", partial(self._score, *parts))

    def _score(self, truth: EstimateMessage, found: EstimateMessage, used: WeightsMessage) -> None:
        channel, noise_var = truth.estimate.channel, design_noise_var(truth.estimate)
        tone_hz = self._config.numerology.tone_hz()
        options = with_ris_bits(self._options, used.ris_bits)
        estimate, loss_db = found.estimate, found.estimate.expected_loss_db
        judged = aligned(estimate.channel, channel, tone_hz) if self._align else estimate.channel
        design = partial(beamform, channel, tone_hz, noise_var, options)
        rate = partial(spectral_efficiency, channel, noise_var=noise_var)
        score = ScoreMessage(
            round=truth.round,
            nmse_db=float(10 * np.log10(nmse(judged, channel, tone_hz))),
            rate=rate(used.weights),
            rate_perfect_csi=max(rate(design()), rate(design(start=used.weights))),
            rate_random_ris=rate(design(ris=random_pattern(self._config, options, truth.round))),
            rate_before=rate(self._before) if self._before else 0.0,
            n_paths=len(judged.cascade),
            status=estimate.status.value,
            weights=used.state,
            estimate_ms=1e3 * found.compute_s,
            beamform_ms=1e3 * used.compute_s,
            reason=estimate.reason,
            expected_loss_db=loss_db if math.isfinite(loss_db) else None,
        )
        self._before = used.weights
        if self._verbose:
            print(describe(score), flush=True)
        self._publish("score", score.to_pmt())


def describe(score: ScoreMessage) -> str:
    doubt = "" if score.weights == "fresh" else f", weights {score.weights}"
    if doubt and score.expected_loss_db is not None:
        doubt += f", expected loss {score.expected_loss_db:.1f} dB"
    if doubt and score.reason:
        doubt += f": {printable(score.reason)}"
    return (
        f"round {score.round}: NMSE {score.nmse_db:.1f} dB "
        f"({counted(score.n_paths, 'path')}, {score.status}{doubt}), "
        f"rate {score.rate:.2f} bit/s/Hz "
        f"(perfect knowledge {score.rate_perfect_csi:.2f}, "
        f"random RIS {score.rate_random_ris:.2f}), "
        f"computed in {score.estimate_ms + score.beamform_ms:.1f} ms"
    )
