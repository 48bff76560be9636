#include "surface.h"

namespace risce::beamforming
{

Surface::Surface(Matrix along_y, Matrix along_z, Vector fixed)
    : n_z_(along_z.rows()), along_y_(std::move(along_y)), fixed_(std::move(fixed))
{
    if (along_y_.rows() == 1)
        dense_ = std::move(along_z);
    else
        along_z_ = in_lanes(along_z);
}

Vector Surface::gains(const Vector& pattern) const
{
    const Index n_y = along_y_.rows(), n_cascade = along_y_.cols();
    Vector gain(n_paths());
    gain.tail(fixed_.size()) = fixed_;
    if (n_y == 1) {
        Eigen::RowVectorXcd sum = Eigen::RowVectorXcd::Zero(n_cascade);
        for (Index m = 0; m < n_z_; ++m)
            sum += pattern[m] * dense_.row(m);
        gain.head(n_cascade) = sum.cwiseProduct(along_y_.row(0)).transpose();
        return gain;
    }
    const std::vector<Lanes> grid =
        in_lanes(Eigen::Map<const Matrix>(pattern.data(), n_y, n_z_).transpose());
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
    return gain;
}

Vector Surface::per_element(const Vector& slope) const
{
    const Index n_cascade = along_y_.cols();
    Vector result(n_elements());
    if (along_y_.rows() == 1) {
        const Eigen::RowVectorXcd share =
            along_y_.row(0).cwiseProduct(slope.head(n_cascade).transpose());
        for (Index m = 0; m < n_z_; ++m)
            result[m] = dense_.row(m).cwiseProduct(share).sum();
        return result;
    }
    std::vector<Lanes> weighted(n_cascade);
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
