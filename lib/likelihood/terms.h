// The normal matrix of paths with any terms, as information.h forms it for plane waves.
#pragma once

#include "likelihood/matrix.h"

#include <array>

namespace risce::likelihood
{

// A Gram matrix at each node, in C order: [nodes, blocks, paths, blocks, paths]. Term t of a path
// has the block `block`[t] of this factor.
struct NodeGrams {
    const std::complex<float>* data;
    Index n_blocks;
    const Index* block;
};

// Re(JᴴJ) in the unknowns. Term t of path u is `scale`(u, t) times the product of three factors,
// summed over the nodes. `ties` has a row for each unknown, and a column for the imaginary part of
// each path's first term and then for each term of each path.
Eigen::MatrixXd tied_normal(const std::array<NodeGrams, 3>& grams, Index n_nodes,
                            const View<float>& scale,
                            const Eigen::Map<const Eigen::MatrixXd>& ties);

} // namespace risce::likelihood
