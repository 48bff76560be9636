#include "lanes.h"

namespace risce::beamforming
{
namespace
{

constexpr int max_sweeps = 30;
// Convergence is quadratic: a sweep that meets squared cosines under this leaves them under 1e-12.
constexpr double nearly_orthogonal = 1e-7;

} // namespace

LaneSvd::LaneSvd(Index rows, Index columns)
    : rows_(rows), columns_(columns), entries_((rows + columns) * columns), strength_(columns)
{
}

void LaneSvd::decompose()
{
    measure();
    RealLanes total = RealLanes::Zero();
    for (Index column = 0; column < columns_; ++column) {
        total += strength_[column];
        for (Index row = 0; row < columns_; ++row)
            right(row, column) = Lanes::all(row == column ? 1.0 : 0.0);
    }
    // Columns of mere rounding error never become orthogonal.
    const RealLanes negligible = 1e-30 * total.square();
    bool again = true;
    for (int sweep = 0; again && sweep < max_sweeps; ++sweep) {
        again = false;
        for (Index p = 0; p < columns_; ++p)
            for (Index q = p + 1; q < columns_; ++q)
                again |= rotate(p, q, negligible);
        measure();
    }
}

void LaneSvd::measure()
{
    for (Index column = 0; column < columns_; ++column) {
        RealLanes sum = RealLanes::Zero();
        for (Index row = 0; row < rows_; ++row)
            sum += at(row, column).norm();
        strength_[column] = sum;
    }
}

// Makes columns p and q orthogonal, and tells whether they were far from it.
bool LaneSvd::rotate(Index p, Index q, const RealLanes& negligible)
{
    Lanes inner;
    for (Index row = 0; row < rows_; ++row)
        inner = inner + at(row, p).conj() * at(row, q);
    const RealLanes overlap = inner.norm();
    const RealLanes product = strength_[p] * strength_[q];
    const bool far = (overlap - nearly_orthogonal * product - negligible).maxCoeff() > 0;

    const RealLanes gap = 0.5 * (strength_[q] - strength_[p]);
    const RealLanes root = (gap.square() + overlap + 1e-290).sqrt();
    // The tangent of the smaller of the two angles that would do, divided by |inner|.
    const RealLanes slope = (gap + (gap < 0).select(-root, root)).inverse();
    const RealLanes cosine = (1 + slope * (slope * overlap)).sqrt().inverse();
    const Lanes sine = inner * RealLanes(slope * cosine);
    for (Index row = 0; row < rows_ + columns_; ++row) {
        const Lanes x = at(row, p), y = at(row, q);
        at(row, p) = x * cosine - y * sine.conj();
        at(row, q) = x * sine + y * cosine;
    }
    strength_[p] -= slope * overlap;
    strength_[q] += slope * overlap;
    return far;
}

} // namespace risce::beamforming
