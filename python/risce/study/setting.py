"""One point of a study, and the channels, plans and noise that it draws."""

from dataclasses import dataclass, replace

import numpy as np

from ..model import (
    Arrays,
    Capture,
    Channel,
    Numerology,
    Scene,
    TrainingPlan,
    checks,
    design_training,
    draw_paper_scene,
    simulate_capture,
)
from ..model.checks import RealArray
from ..model.scene import PAPER_HOP_DELAY_S

MAX_SNR_DB = 200
_NUMEROLOGY = Numerology()
_CHANNEL, _PLAN, _NOISE = range(3)


@dataclass(frozen=True)
class Setting:
    """The paper's scenario, by default as in its first figure.

    `snr_db` is that of training, and `link_snr_db` the ρ/σ² at which rates are found. Estimates
    and rates are judged on the training tones, as in the paper, or on the `whole_band`. An end
    has `n_rf_chains`, or one for each antenna if that is fewer.
    """

    snr_db: float = 10.0
    n_slots: int = 16
    n_frames: int = 16
    n_pilot_tones: int = 16
    n_streams: int = 2
    n_rf_chains: int = 4
    n_bs: int = 32
    n_ue: int = 32
    ris_my: int = 16
    ris_mz: int = 16
    ris_bits: int = 0
    n_bs_paths: int = 3
    n_ue_paths: int = 3
    link_snr_db: float = 0.0
    tones: str = "adjacent"
    whole_band: bool = False
    ray_traced: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("snr_db", "link_snr_db"):
            level = checks.real(name, getattr(self, name), -MAX_SNR_DB, MAX_SNR_DB)
            checks.settle(self, **{name: level})
        checks.whole("seed", self.seed, 0)
        checks.whole("n_rf_chains", self.n_rf_chains)
        # Whatever else is wrong, drawing shows it now and not in the middle of a study.
        self.plan(0)
        self.random_scene(0)

    @property
    def arrays(self) -> Arrays:
        return Arrays(self.n_bs, self.n_ue, (self.ris_my, self.ris_mz))

    @property
    def n_paths(self) -> int:
        return self.n_bs_paths * self.n_ue_paths

    def plan(self, index: int) -> TrainingPlan:
        """The plan under which channel `index` is measured. Each channel has its own."""
        # Ray-traced delays are longer than a symbol, so they may alias to anywhere within one.
        longest_s = 1 / _NUMEROLOGY.spacing_hz if self.ray_traced else 2 * PAPER_HOP_DELAY_S
        return design_training(
            self.arrays,
            _NUMEROLOGY,
            n_slots=self.n_slots,
            n_frames=self.n_frames,
            n_pilot_tones=self.n_pilot_tones,
            n_streams=self.n_streams,
            tones=self.tones,
            delay_range_s=(0.0, longest_s),
            ris_bits=self.ris_bits,
            seed=int(self._rng(index, _PLAN).integers(1 << 31)),
        )

    def random_scene(self, index: int) -> Scene:
        """The paper's channel. Settings that differ only in their training share it."""
        rng = self._rng(index, _CHANNEL)
        return draw_paper_scene(rng, self.arrays, self.n_bs_paths, self.n_ue_paths)

    def rescaled(self, scene: Scene) -> Scene:
        """`scene` at a random one's mean power, which `link_snr_db` assumes."""
        scale = np.sqrt(self.n_paths) / np.linalg.norm(scene.channel().cascade.gain)
        return replace(scene, bs_hop=replace(scene.bs_hop, gain=scene.bs_hop.gain * scale))

    def capture(self, index: int, channel: Channel, plan: TrainingPlan) -> Capture:
        return simulate_capture(channel, plan, self.snr_db, self._rng(index, _NOISE))

    def judged_tone_hz(self, plan: TrainingPlan) -> RealArray:
        return _NUMEROLOGY.tone_hz() if self.whole_band else plan.tone_hz

    def _rng(self, index: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, index, purpose])
