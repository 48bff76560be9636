// What a receiver gets from given weights.
#pragma once

#include "types.h"

namespace risce::beamforming
{

struct Reception {
    Eigen::VectorXd rate; // [K], ln det(I + EᴴE)
    RealMatrix sinr;      // [K, Ns], 1 / [(I + EᴴE)⁻¹]_ii − 1
};

// Between the RF chains, H[k] = ue·diag(gain[k])·bsᴴ for ue [Rr, U], bs [Rt, U] and gain [K, U],
// and the noise has the covariance `noise` [Rr, Rr]. E is w_bb[k]ᴴ·H[k]·f_bb[k] with that noise
// whitened, for w_bb [K·Rr, Ns] and f_bb [K·Rt, Ns]. A combiner that repeats others is left out.
Reception receive(const Matrix& ue, const Matrix& bs, const Matrix& gain, const Matrix& noise,
                  const Matrix& w_bb, const Matrix& f_bb);

} // namespace risce::beamforming
