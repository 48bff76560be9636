#include "flips.h"

#include <cmath>

namespace risce::beamforming
{
namespace
{

// As in_lanes(), with each column's blocks next to each other.
std::vector<Lanes> by_column(const Matrix& matrix)
{
    const std::vector<Lanes> by_block = in_lanes(matrix);
    const Index n_columns = matrix.cols(), n_blocks = by_block.size() / n_columns;
    std::vector<Lanes> result(by_block.size());
    for (Index block = 0; block < n_blocks; ++block)
        for (Index column = 0; column < n_columns; ++column)
            result[column * n_blocks + block] = by_block[block * n_columns + column];
    return result;
}

} // namespace

ScalarLink::ScalarLink(const Matrix& elements, const Matrix& response, const Vector& direct)
    : n_tones_(elements.rows()), n_blocks_((n_tones_ + n_lanes - 1) / n_lanes),
      n_elements_(elements.cols()), n_states_(response.cols()), elements_(by_column(elements)),
      response_(by_column(response)), direct_(in_lanes(direct))
{
}

// Σ_k ln(1 + x_k), where 1 + x_k is the factor by which a change of state multiplies 1 + |h[k]|².
// As x − x² ≤ ln(1 + x) ≤ x for x ≥ −½, a bound nearly always settles it against `to_beat`.
double ScalarLink::rise(const std::vector<Lanes>& h, const std::vector<RealLanes>& inverse,
                        Index element, Index from, Index to, double to_beat) const
{
    const auto change = [&](Index b) -> RealLanes {
        const Lanes step = elements_[element * n_blocks_ + b] *
                           (response_[to * n_blocks_ + b] - response_[from * n_blocks_ + b]);
        return (step.re * (2 * h[b].re + step.re) + step.im * (2 * h[b].im + step.im)) * inverse[b];
    };
    RealLanes sum = RealLanes::Zero(), squares = RealLanes::Zero(), least = RealLanes::Zero();
    for (Index b = 0; b < n_blocks_; ++b) {
        const RealLanes x = change(b);
        sum += x;
        squares += x.square();
        least = least.min(x);
    }
    const double upper = sum.sum(), lower = upper - squares.sum();
    if (upper <= to_beat)
        return upper;
    if (lower > to_beat && least.minCoeff() >= -0.5)
        return lower;
    double exact = 0;
    for (Index b = 0; b < n_blocks_; ++b)
        for (const double x : RealLanes(change(b)))
            exact += std::log1p(x);
    return exact;
}

double ScalarLink::climb(Index* choice, int max_sweeps) const
{
    std::vector<Lanes> h = direct_;
    for (Index m = 0; m < n_elements_; ++m)
        for (Index b = 0; b < n_blocks_; ++b)
            h[b] = h[b] + elements_[m * n_blocks_ + b] * response_[choice[m] * n_blocks_ + b];
    std::vector<RealLanes> inverse(n_blocks_);
    double scale = 0;
    for (Index b = 0; b < n_blocks_; ++b) {
        inverse[b] = (1 + h[b].norm()).inverse();
        scale += (h[b].norm() * inverse[b]).sum();
    }
    // Rounding must not make a change and its reverse both seem to gain.
    const double least_rise = 1e-12 * scale;

    Index n_unchanged = 0;
    for (Index turn = 0; turn < max_sweeps * n_elements_ && n_unchanged <= n_elements_; ++turn) {
        const Index m = turn % n_elements_, from = choice[m];
        double best = least_rise;
        for (Index to = 0; to < n_states_; ++to)
            if (const double gain = to == from ? 0 : rise(h, inverse, m, from, to, best);
                gain > best) {
                best = gain;
                choice[m] = to;
            }
        if (choice[m] == from) {
            ++n_unchanged;
            continue;
        }
        n_unchanged = 0;
        for (Index b = 0; b < n_blocks_; ++b) {
            h[b] = h[b] + elements_[m * n_blocks_ + b] * (response_[choice[m] * n_blocks_ + b] -
                                                          response_[from * n_blocks_ + b]);
            inverse[b] = (1 + h[b].norm()).inverse();
        }
    }
    double total = 0;
    for (const Lanes& block : h)
        for (const double snr : block.norm())
            total += std::log1p(snr);
    return total / n_tones_;
}

} // namespace risce::beamforming
