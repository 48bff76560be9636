#include "likelihood/sounding.h"

namespace risce::likelihood
{

Matrix<double> steering(Index size, const Steps& steps, bool derivatives)
{
    const Index count = steps.size();
    const double middle = 0.5 * static_cast<double>(size - 1);
    Matrix<double> result(size, derivatives ? 2 * count : count);
    for (Index u = 0; u < count; ++u) {
        // By recurrence from the middle outwards: the two halves are conjugates.
        const Complex half = std::polar(1.0, 0.5 * steps[u]), turn = half * half;
        Complex value = size % 2 ? Complex(1) : half;
        for (Index i = size / 2; i < size; ++i, value *= turn) {
            result(i, u) = value;
            result(size - 1 - i, u) = std::conj(value);
        }
        if (derivatives)
            for (Index i = 0; i < size; ++i)
                result(i, count + u) = result(i, u) * Complex(0, static_cast<double>(i) - middle);
    }
    return result;
}

Matrix<double> tone_response(const Eigen::VectorXd& rate, const Steps& delays, bool derivatives)
{
    const Index count = delays.size();
    const double scale = 1 / std::sqrt(static_cast<double>(rate.size()));
    Matrix<double> result(rate.size(), derivatives ? 2 * count : count);
    for (Index u = 0; u < count; ++u)
        for (Index p = 0; p < rate.size(); ++p) {
            result(p, u) = std::polar(scale, rate[p] * delays[u]);
            if (derivatives)
                result(p, count + u) = result(p, u) * Complex(0, rate[p]);
        }
    return result;
}

Factors Sounding::factors(const Geometry& geometry, bool derivatives) const
{
    const Index count = geometry.cols(), width = derivatives ? 3 * count : count;
    Factors result{Matrix<double>(n_slots, width), Matrix<double>(n_links(), width),
                   tone_response(tone_rate, geometry.row(delay), derivatives)};
    const Matrix<double> along_y = steering(n_ris_y(), geometry.row(ris_y), derivatives);
    const Matrix<double> over_z =
        product(ris, steering(ris.cols(), geometry.row(ris_z), derivatives));
    const Matrix<double> sent =
        product(precoder, steering(precoder.cols(), geometry.row(bs), derivatives).conjugate());
    const Matrix<double> heard =
        product(combiner, steering(combiner.cols(), geometry.row(ue), derivatives));

    // Column `to` takes the first array's column `first` and the second array's column `second`.
    const auto combine = [&](Index to, Index first, Index second) {
        result.slot.col(to) = product(folded(over_z, second, n_slots), along_y.col(first));
        for (Index k = 0; k < n_links(); ++k)
            result.link(k, to) = sent(frame[k], first) * heard(k, second);
    };
    for (Index u = 0; u < count; ++u) {
        combine(u, u, u);
        if (derivatives) {
            combine(count + u, count + u, u);
            combine(2 * count + u, u, count + u);
        }
    }
    return result;
}

Matrix<double> synthesise(const Factors& factors, const Eigen::VectorXcd& gain)
{
    const Index n_links = factors.link.rows(), n_slots = factors.slot.rows();
    Matrix<double> spatial(n_links * n_slots, gain.size());
    for (Index u = 0; u < gain.size(); ++u)
        for (Index q = 0; q < n_slots; ++q)
            spatial.col(u).segment(q * n_links, n_links) =
                factors.link.col(u) * (gain[u] * factors.slot(q, u));
    return product(spatial, factors.tone.leftCols(gain.size()).transpose());
}

} // namespace risce::likelihood
