// The sums from which Python tells whether a residual is noise.
#pragma once

#include "likelihood/matrix.h"

#include <array>

namespace risce::likelihood
{

struct Spread {
    std::array<double, 3> gram_energy; // ‖AᴴA‖² of the unfoldings A by tone, slot and link
    Eigen::VectorXf by_row;            // the energy of each link in each slot
    bool has_spike; // whether a direction over the tones holds more than `most_share` of the energy
};

Spread spread(const View<float>& tensor, Index n_links, double most_share);

// Let the columns of F be the paths without their factor along one mode, and A the tensor's
// unfolding by that mode.
struct SubspaceSums {
    double energy;      // ‖A·conj(F)‖²
    double trace;       // of FᴴF
    double gram_energy; // ‖FᴴF‖²
};

// By tone, slot and link, for paths with these factors.
std::array<SubspaceSums, 3> subspace_sums(const View<float>& tensor,
                                          const std::array<Matrix<float>, 3>& factors,
                                          const Eigen::VectorXcf& gain);

} // namespace risce::likelihood
