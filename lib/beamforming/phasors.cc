#include "phasors.h"

#include <cmath>
#include <stdexcept>

namespace risce::beamforming
{

Matrix phasors(const Eigen::VectorXd& places, const Eigen::VectorXd& rates, double scale)
{
    const auto turns = [&](double place, double modulus) {
        Eigen::RowVectorXcd row(rates.size());
        for (Index u = 0; u < rates.size(); ++u) {
            if (!std::isfinite(place * rates[u]))
                throw std::overflow_error("a phase is not finite");
            row[u] = place == 0 ? modulus : std::polar(modulus, place * rates[u]);
        }
        return row;
    };
    Matrix result(places.size(), rates.size());
    const double gap = places.size() > 1 ? places[1] - places[0] : 0;
    const Eigen::RowVectorXcd step = turns(gap, 1);
    for (Index n = 0, anchor = 0; n < places.size(); ++n) {
        const double expected = places[anchor] + (n - anchor) * gap;
        if (n > 0 && std::abs(places[n] - expected) <= 1e-12 * std::abs(gap)) {
            result.row(n) = result.row(n - 1).cwiseProduct(step);
        } else {
            anchor = n;
            result.row(n) = turns(places[n], scale);
        }
    }
    return result;
}

} // namespace risce::beamforming
