// A tensor's delay profile, and the whitening of its links. In NumPy these would wake the threads
// of a BLAS in every estimate.
#pragma once

#include "likelihood/matrix.h"

namespace risce::likelihood
{

// ‖tensor · row‖² for each row of `dictionary`, which has a column for each tone.
Eigen::VectorXf profile(const View<float>& tensor, const View<float>& dictionary);

// The tensor of `y`, tones × (streams · frames · slots). `mix` has a column for each link.
Matrix<double> whiten(const View<double>& y, const View<double>& mix,
                      const Eigen::Matrix<Index, Eigen::Dynamic, 1>& frame, Index n_slots);

} // namespace risce::likelihood
