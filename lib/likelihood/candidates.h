// Choosing and comparing a search's candidates, on arrays so small that NumPy's calls would
// dominate.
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

// Two paths coincide in a group of axes if on each they lie less than `reach` apart, modulo
// `period`.
struct Nearness {
    Eigen::VectorXd reach, period;
    Eigen::Matrix<Index, Eigen::Dynamic, 1> group;
};

// Clears `flags` [paths, paths, n_groups] where two columns of `parameters` do not coincide.
void mark_apart(const Eigen::Map<const Eigen::MatrixXd>& parameters, const Nearness& axes,
                Index n_groups, bool* flags);

} // namespace risce::likelihood
