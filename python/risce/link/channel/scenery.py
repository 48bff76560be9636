"""Fits a scene of any kind, and the hardware's errors, to a link."""

from dataclasses import replace

import numpy as np

from ...model import (
    Calibration,
    Channel,
    ChannelLike,
    Imperfections,
    InputError,
    Paths,
    Room,
    Scene,
    as_channel,
    checks,
)
from ...model.scene import PAPER_HOP_DELAY_S
from ..config import LinkConfig

MAX_DECIBELS = 200.0
AnyScene = Scene | Room | Channel


def fitted(given: ChannelLike, config: LinkConfig) -> AnyScene:
    """The scene, if it has the link's arrays and carrier. A room gets the link's band."""
    scene = given if isinstance(given, Scene | Room) else as_channel("scene", given)
    if scene.arrays != config.arrays:
        raise InputError(
            "the scene has n_bs {n_bs}, n_ue {n_ue} and ris_shape {ris_shape}".format(
                **vars(scene.arrays)
            )
            + ", but the link has {n_bs}, {n_ue} and {ris_shape}".format(**vars(config.arrays))
        )
    if not isinstance(scene, Room):
        return scene
    if config.geometry and config.geometry.carrier_hz != scene.geometry.carrier_hz:
        raise InputError(
            f"the room's carrier is {scene.geometry.carrier_hz:g} Hz, "
            f"but the link's is {config.geometry.carrier_hz:g} Hz"
        )
    return replace(scene, bandwidth_hz=config.sample_rate)


def with_direct_path(
    scene: AnyScene, config: LinkConfig, level_db: float, rng: np.random.Generator
) -> AnyScene:
    """`scene` with its direct paths, or a random one, `level_db` above the cascade in training."""
    level_db = checks.real("direct_db", level_db, -MAX_DECIBELS, MAX_DECIBELS)
    if isinstance(scene, Channel):
        raise InputError("a Channel keeps the direct paths that it has: leave out direct_db")
    if isinstance(scene, Room):
        channel = replace(scene, direct_loss_db=0.0).channel()
        if channel.direct is None:
            raise InputError("the room's base station and user face apart: leave out direct_db")
        cascade = config.plan.observe(channel.without_direct())
        above = np.linalg.norm(config.plan.observe(channel) - cascade) / np.linalg.norm(cascade)
        return replace(scene, direct_loss_db=20 * np.log10(above) - level_db)
    direct = scene.direct
    if direct is None:
        phase, bs, ue = rng.uniform(-np.pi, np.pi, (3, 1))
        delay_s, none = rng.uniform(0, PAPER_HOP_DELAY_S, 1), np.zeros(1)
        direct = Paths(scene.arrays.without_ris(), np.exp(1j * phase), delay_s, none, none, bs, ue)
    cascade = config.plan.observe(scene.channel().without_direct())
    static = config.plan.observe(Channel(Paths.empty(scene.arrays), direct))
    scale = 10 ** (level_db / 20) * np.linalg.norm(cascade) / np.linalg.norm(static)
    return replace(scene, direct=replace(direct, gain=scale * direct.gain))


def hardware_of(
    errors: Imperfections | Calibration | None, config: LinkConfig, seed: int
) -> Calibration | None:
    """The errors of this link's hardware, drawn if need be. None is ideal hardware."""
    if errors is None or errors == Imperfections():
        return None
    if isinstance(errors, Calibration):
        errors.check_fits(config.arrays)
        return errors
    checks.instance("imperfections", errors, Imperfections)
    if config.n_rf_ue == config.n_ue and (errors.chain_phase_deg or errors.chain_gain_db):
        raise InputError(
            "the user has a receive chain for each antenna: give their errors as the antennas'"
        )
    rng = np.random.default_rng([seed, 4])
    return errors.draw(rng, config.arrays, config.n_rf_ue, config.states, config.sample_rate)
