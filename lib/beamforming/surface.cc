#include "surface.h"

namespace risce::beamforming
{

Surface::Surface(const Matrix& along_y, const Matrix& along_z, const Vector& fixed)
    : n_z_(along_z.rows()), along_y_(along_y), along_z_(in_lanes(along_z)), fixed_(fixed)
{
}

Vector Surface::gains(const Vector& pattern) const
{
    const Index n_y = along_y_.rows(), n_cascade = along_y_.cols();
    const std::vector<Lanes> grid =
        in_lanes(Eigen::Map<const Matrix>(pattern.data(), n_y, n_z_).transpose());
    Vector gain(n_paths());
    for (Index u = 0; u < n_cascade; ++u) {
        Lanes total;
        for (Index block = 0; block * n_lanes < n_z_; ++block) {
            Lanes sum;
            for (Index y = 0; y < n_y; ++y)
                sum = sum + grid[block * n_y + y] * along_y_(y, u);
            total = total + sum * along_z_[block * n_cascade + u];
        }
        gain[u] = total.sum();
    }
    gain.tail(fixed_.size()) = fixed_;
    return gain;
}

Vector Surface::per_element(const Vector& slope) const
{
    const Index n_cascade = along_y_.cols();
    std::vector<Lanes> weighted(n_cascade);
    Vector result(n_elements());
    for (Index first = 0; first < n_z_; first += n_lanes) {
        for (Index u = 0; u < n_cascade; ++u)
            weighted[u] = along_z_[first / n_lanes * n_cascade + u] * slope[u];
        for (Index y = 0; y < along_y_.rows(); ++y) {
            Lanes sum;
            for (Index u = 0; u < n_cascade; ++u)
                sum = sum + weighted[u] * along_y_(y, u);
            for (Index lane = 0; lane < std::min(n_lanes, n_z_ - first); ++lane)
                result[y * n_z_ + first + lane] = sum[lane];
        }
    }
    return result;
}

} // namespace risce::beamforming
