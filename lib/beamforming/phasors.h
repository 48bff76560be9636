// Steering vectors and the responses of delays.
#pragma once

#include "types.h"

namespace risce::beamforming
{

// scale·exp(j·places[n]·rates[u]), as [N, U]. Evenly spaced places need no sine of their own.
Matrix phasors(const Eigen::VectorXd& places, const Eigen::VectorXd& rates, double scale);

} // namespace risce::beamforming
