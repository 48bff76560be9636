"""Whether a training plan can identify a channel, and what it costs in air time."""

import math
from dataclasses import dataclass

import numpy as np

from ..model import Numerology, TrainingPlan, checks, draw_paper_scene
from .bounds import bound_at
from .options import MAX_HOP_PATHS
from .sounding.description import from_paths
from .sounding.kernels import energy
from .sounding.paths import BS, DELAY, RIS, UE, PathSet, Structure
from .sounding.sounding import Sounding
from .status import BLIND_SPOTS, UNSEEN, Unseen

_CHANNELS_DRAWN = 15
# A side lobe this close to the main one is mistaken for it in ordinary noise.
_MOST_SIDE_LOBE = 0.9
_WITHOUT_KRUSKAL = (
    "  only the methods als and vandermonde need it; ml fits the paths' own, far fewer, unknowns"
)


@dataclass(frozen=True)
class PlanReport:
    """What a plan can do for a channel of a given size. Printed, it is a few lines of text.

    `problems` say why it cannot identify the channel, and what to change. `kruskal_ranks` are those
    of the slot, link and tone factors. `bound_nmse` is the structured Cramér–Rao bound at `snr_db`,
    the median over the paper's random channels. `delay_side_lobe` is a ratio of powers.
    """

    n_paths: int
    n_measurements: int
    n_unknowns: int
    kruskal_ranks: tuple[int, int, int]
    snr_db: float
    bound_nmse: float
    delay_side_lobe: float
    n_symbols: int
    air_time_s: float
    problems: tuple[str, ...]

    @property
    def identifiable(self) -> bool:
        return not self.problems

    @property
    def meets_kruskal(self) -> bool:
        """Whether the CPD is sure to be unique. The paper's methods rest on that; `ml` does not."""
        return meets_kruskal(self.kruskal_ranks, self.n_paths)

    def __str__(self) -> str:
        ranks = " + ".join(map(str, self.kruskal_ranks))
        lines = [
            f"identifies {self.n_paths} paths: {'yes' if self.identifiable else 'no'}",
            *(f"  {problem}" for problem in self.problems),
            f"real measurements: {self.n_measurements}, for {self.n_unknowns} unknowns",
            f"Kruskal's condition: {'holds' if self.meets_kruskal else 'broken'} (k-ranks {ranks})",
            *([_WITHOUT_KRUSKAL] if self.identifiable and not self.meets_kruskal else []),
            f"bound on the NMSE at {self.snr_db:g} dB SNR: {_in_db(self.bound_nmse)}",
            f"highest side lobe in delay: {_in_db(self.delay_side_lobe)}",
            f"air time: {self.air_time_s * 1e3:.4g} ms, for {self.n_symbols} symbols",
        ]
        return "\n".join(lines)


def report_plan(
    plan: TrainingPlan,
    numerology: Numerology | None = None,
    *,
    n_bs_paths: int = 3,
    n_ue_paths: int = 3,
    snr_db: float = 10.0,
    ris_settling_s: float = 0.0,
    direct_path: bool = False,
) -> PlanReport:
    """Judge `plan` for a channel with `n_bs_paths` × `n_ue_paths` cascade paths.

    The air time is Q·T symbols of `numerology`, and `ris_settling_s` for each of the Q patterns.

    Args:
        plan: The patterns, beams and tones.
        numerology: The OFDM grid, by default the paper's.
        n_bs_paths: The paths from the base station to the surface.
        n_ue_paths: The paths from the surface to the user.
        snr_db: The training's SNR, at which the bound on the error is given.
        ris_settling_s: The time that the surface takes for each pattern.
        direct_path: Whether a direct path is to be separated, which costs one pattern.

    Example:
        >>> report_plan(design_training()).identifiable
        True
    """
    n_bs_paths = checks.whole("n_bs_paths", n_bs_paths, most=MAX_HOP_PATHS)
    n_ue_paths = checks.whole("n_ue_paths", n_ue_paths, most=MAX_HOP_PATHS)
    structure = Structure(n_bs_paths * n_ue_paths, n_ue_paths)
    snr_db = checks.real("snr_db", snr_db, -100, 200)
    settling_s = checks.real("ris_settling_s", ris_settling_s, 0)
    sounding = Sounding(plan, direct_path)
    n_slots, n_frames = plan.shape[:2]
    n_unknowns = sounding.resolution.count_unknowns(structure)
    bound = _typical_bound(sounding, structure, snr_db)
    side_lobe = sounding.delays.side_lobe
    problems = [BLIND_SPOTS[array] for array in sounding.resolution.blind_spots]
    if side_lobe > _MOST_SIDE_LOBE:
        problems.append(UNSEEN[Unseen.DELAY])
    if n_unknowns >= 2 * sounding.n_samples or (not problems and math.isinf(bound)):
        problems.append("there are too few measurements: add slots, frames or tones")
    return PlanReport(
        n_paths=structure.n_paths,
        n_measurements=2 * sounding.n_samples,
        n_unknowns=n_unknowns,
        kruskal_ranks=kruskal_ranks(sounding, structure),
        snr_db=snr_db,
        bound_nmse=bound,
        delay_side_lobe=side_lobe,
        n_symbols=n_slots * n_frames,
        air_time_s=n_slots * (n_frames * (numerology or Numerology()).symbol_s + settling_s),
        problems=tuple(problems),
    )


def kruskal_ranks(sounding: Sounding, structure: Structure) -> tuple[int, int, int]:
    """The k-ranks of the slot, link and tone factors, for paths in general position.

    In a product, the paths that share a user angle differ only from
    frame to frame, so the link factor's k-rank can be as low as T.
    """
    n_tones, _, n_links = sounding.shape
    arrays = sounding.plan.arrays
    link = min(n_links, arrays.n_bs * arrays.n_ue)
    if structure.is_product:
        spans = min(len(sounding.links.n_links), arrays.n_bs), arrays.n_ue
        hops = zip(structure.shape, spans, strict=True)
        link = min([link, *(span for length, span in hops if length > span)])
    n_paths = structure.n_paths
    return min(sounding.space.rank, n_paths), min(link, n_paths), min(n_tones, n_paths)


def meets_kruskal(ranks: tuple[int, int, int], n_paths: int) -> bool:
    """k_A + k_B + k_C ≥ 2·U + 2. A single path is unique without it."""
    return n_paths == 1 or sum(ranks) >= 2 * n_paths + 2


def _typical_bound(sounding: Sounding, structure: Structure, snr_db: float) -> float:
    # A fixed seed, as the report is a property of the plan.
    rng, plan, bounds = np.random.default_rng(0), sounding.plan, []
    for _ in range(_CHANNELS_DRAWN):
        if not sounding.axes.is_placed:
            channel = draw_paper_scene(rng, plan.arrays, *structure.shape).channel()
            paths = from_paths(sounding, channel.cascade, structure)
            noise_var = plan.noise_var_for(channel, snr_db)
        else:
            paths = _far_waves(sounding, structure, rng)
            signal = energy(sounding.tensor(paths))
            noise_var = signal / math.prod(sounding.shape) * 10 ** (-snr_db / 10)
        bounds.append(bound_at(sounding, paths, noise_var, plan.tone_hz).nmse)
    return float(np.median(bounds))


def _far_waves(sounding: Sounding, structure: Structure, rng: np.random.Generator) -> PathSet:
    """Plane waves from random directions, with gains and delays like the paper's."""
    scene = draw_paper_scene(rng, None, *structure.shape).channel().cascade
    parameters = np.zeros((structure.n_paths, len(sounding.axes)))
    parameters[:, DELAY] = scene.delay_s / sounding.delays.unit_s
    for array in (RIS, BS, UE):
        ties, own = structure.ties(array), sounding.axes.columns[array]
        reach = sounding.resolution.span[own] / (3 + (array == RIS) * structure.is_product)
        parameters[:, own] = ties @ rng.uniform(-reach, reach, (ties.shape[1], len(reach)))
    return PathSet(parameters, scene.gain, structure)


def _in_db(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.1f} dB" if 0 < ratio < math.inf else "none"
