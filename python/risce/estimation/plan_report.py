"""Whether a training plan can identify a channel, and what it costs in air time."""

import math
from dataclasses import dataclass

import numpy as np

from ..model import Numerology, TrainingPlan, checks, draw_paper_scene
from .bounds import cramer_rao_bound
from .likelihood.prepared import AXES, PreparedPlan
from .options import MAX_HOP_PATHS

_CHANNELS_DRAWN = 15
# A side lobe this close to the main one is mistaken for it in ordinary noise.
_MOST_SIDE_LOBE = 0.9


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
    """
    n_rows = checks.whole("n_bs_paths", n_bs_paths, most=MAX_HOP_PATHS)
    n_columns = checks.whole("n_ue_paths", n_ue_paths, most=MAX_HOP_PATHS)
    snr_db = checks.real("snr_db", snr_db, -100, 200)
    settling_s = checks.real("ris_settling_s", ris_settling_s, 0)
    prepared = PreparedPlan(plan, direct_path)
    n_slots, n_frames = plan.shape[:2]
    n_unknowns = prepared.count_unknowns(n_rows * n_columns, n_columns)
    bound = _typical_bound(plan, n_rows, n_columns, snr_db)
    side_lobe = prepared.delays.side_lobe
    problems = _blind_spots(prepared)
    if side_lobe > _MOST_SIDE_LOBE:
        problems.append("the tones confuse delays: spread them unevenly, or narrow delay_range_s")
    if n_unknowns >= 2 * prepared.n_samples or (not problems and math.isinf(bound)):
        problems.append("there are too few measurements: add slots, frames or tones")
    return PlanReport(
        n_paths=n_rows * n_columns,
        n_measurements=2 * prepared.n_samples,
        n_unknowns=n_unknowns,
        kruskal_ranks=kruskal_ranks(prepared, n_rows * n_columns, n_columns),
        snr_db=snr_db,
        bound_nmse=bound,
        delay_side_lobe=side_lobe,
        n_symbols=n_slots * n_frames,
        air_time_s=n_slots * (n_frames * (numerology or Numerology()).symbol_s + settling_s),
        problems=tuple(problems),
    )


def kruskal_ranks(prepared: PreparedPlan, n_paths: int, n_columns: int = 0) -> tuple[int, int, int]:
    """The k-ranks of the slot, link and tone factors, for paths in general position.

    In a product with `n_columns` user-side paths, those that share a user angle differ only from
    frame to frame, so the link factor's k-rank can be as low as T.
    """
    n_tones, _, n_links = prepared.shape
    arrays = prepared.plan.arrays
    link = min(n_links, arrays.n_bs * arrays.n_ue)
    if n_columns:
        lines = (
            (n_paths // n_columns, min(len(prepared.links.n_links), arrays.n_bs)),
            (n_columns, arrays.n_ue),
        )
        link = min([link, *(span for length, span in lines if length > span)])
    return min(prepared.ris_rank, n_paths), min(link, n_paths), min(n_tones, n_paths)


def meets_kruskal(ranks: tuple[int, int, int], n_paths: int) -> bool:
    """k_A + k_B + k_C ≥ 2·U + 2. A single path is unique without it."""
    return n_paths == 1 or sum(ranks) >= 2 * n_paths + 2


def _blind_spots(prepared: PreparedPlan) -> list[str]:
    cure = {"bs": "precoders", "ue": "combiners"}
    return [
        f"the angle {name} cannot be seen: use more, and more varied, {cure.get(name, 'patterns')}"
        for name, size, seen in zip(AXES[1:], prepared.sizes, prepared.visible[1:], strict=True)
        if size > 1 and not seen
    ]


def _typical_bound(plan: TrainingPlan, n_rows: int, n_columns: int, snr_db: float) -> float:
    # A fixed seed, as the report is a property of the plan.
    rng = np.random.default_rng(0)
    bounds = []
    for _ in range(_CHANNELS_DRAWN):
        scene = draw_paper_scene(rng, plan.arrays, n_rows, n_columns)
        noise_var = plan.noise_var_for(scene.channel(), snr_db)
        bounds.append(cramer_rao_bound(scene, plan, noise_var, structured=True).nmse)
    return float(np.median(bounds))


def _in_db(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.1f} dB" if 0 < ratio < math.inf else "none"
