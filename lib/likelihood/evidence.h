// The marginal likelihood of a Gaussian term beside white noise.
// noise/evidence.py explains the names.
#pragma once

#include "likelihood/matrix.h"

namespace risce::likelihood
{

struct EvidenceCurve {
    Eigen::VectorXd nats, noise_var; // for each ratio
};

EvidenceCurve evidence_curve(const Eigen::VectorXd& ratios, const Eigen::VectorXd& strength,
                             const Eigen::VectorXd& energy, double count, double n, double total);

} // namespace risce::likelihood
