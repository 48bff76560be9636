// Small steps of a search, which NumPy would spend on its calls and not on its sums.
#pragma once

#include "likelihood/matrix.h"

#include <vector>

namespace risce::likelihood
{

// The points at which Σ weight · profile[point + offset] is highest, best first: up to `count`, and
// each over two points from the others. Past its ends the profile `wraps`, or else stays level.
std::vector<Index> strongest(const Eigen::VectorXd& profile, bool wraps,
                             const std::vector<Index>& offsets, const Eigen::VectorXd& weights,
                             Index count);

// Two places coincide in a group if on each of its axes they lie less than `reach` apart.
struct Axes {
    Eigen::VectorXd reach, period;
    Eigen::Matrix<Index, Eigen::Dynamic, 1> group;
};

// Clears `flags` [places, places, n_groups] where two columns of `places` do not coincide.
void mark_apart(const Eigen::Map<const Eigen::MatrixXd>& places, const Axes& axes, Index n_groups,
                bool* flags);

} // namespace risce::likelihood
