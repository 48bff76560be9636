// One analog stage for all tones.
#pragma once

#include "types.h"

namespace risce::beamforming
{

// An analog stage `rf` [N, R] of full column rank, with rf·to_basis = basis and basisᴴ·basis = I.
struct AnalogStage {
    Matrix rf, basis, to_basis;
};

// Maximises ‖basisᴴ·target‖²_F, the part of `target` [N, d] that a baseband stage can rebuild.
// Entries of rf are among `states`, which are 2^B even phases, or have any phase if there is none.
// Columns are first chosen greedily among the phases of `candidates` [N, C]; then up to
// `max_sweeps` sweeps improve each entry in turn, while one gains `tolerance` of the target.
AnalogStage fit_analog(const Matrix& target, const Matrix& candidates, Index n_chains,
                       const Vector& states, int max_sweeps, double tolerance);

} // namespace risce::beamforming
