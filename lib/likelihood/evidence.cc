#include "likelihood/evidence.h"

#include <algorithm>

namespace risce::likelihood
{

EvidenceCurve evidence_curve(const Eigen::VectorXd& ratios, const Eigen::VectorXd& strength,
                             const Eigen::VectorXd& energy, double count, double n, double total)
{
    // Single precision cannot tell what lies outside the directions to better than this.
    const double outside = std::max(total - energy.sum(), 1e-7 * total);
    EvidenceCurve curve{ratios, ratios};
    for (Index level = 0; level < ratios.size(); ++level) {
        // The variances are multiplied up as far as is safe, which saves most of the logarithms.
        double left = outside, volume = 1, log_volume = 0;
        for (Index i = 0; i < strength.size(); ++i) {
            const double variance = 1 + ratios[level] * strength[i];
            left += energy[i] / variance;
            volume *= variance;
            if (volume > 1e150 || i + 1 == strength.size()) {
                log_volume += std::log(volume);
                volume = 1;
            }
        }
        curve.nats[level] = n * std::log(total / left) - count * log_volume;
        curve.noise_var[level] = left / n;
    }
    return curve;
}

} // namespace risce::likelihood
