// Exact ascent over the elements' states, for one antenna at each end.
#pragma once

#include "lanes.h"

namespace risce::beamforming
{

using Choices = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// h[k] = direct[k] + Σ_m elements(k, m)·response(k, choice[m]), in units of the noise's amplitude.
class ScalarLink
{
public:
    ScalarLink(const Matrix& elements, const Matrix& response, const Vector& direct);

    Index n_elements() const { return n_elements_; }
    Index n_states() const { return n_states_; }

    // Gives each element in turn its best state, until none changes or after `max_sweeps`.
    // Returns mean_k ln(1 + |h[k]|²).
    double climb(Index* choice, int max_sweeps) const;

private:
    double rise(const std::vector<Lanes>& h, const std::vector<RealLanes>& inverse, Index element,
                Index from, Index to, double to_beat) const;

    Index n_tones_, n_blocks_, n_elements_, n_states_;
    std::vector<Lanes> elements_; // [M, blocks of tones]
    std::vector<Lanes> response_; // [S, blocks of tones]
    std::vector<Lanes> direct_;
};

} // namespace risce::beamforming
