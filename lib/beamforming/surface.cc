#include "surface.h"

namespace risce::beamforming
{

Surface::Surface(const Matrix& along_y, const Matrix& along_z, const Vector& fixed)
    : along_y_(along_y), along_z_(along_z), fixed_(fixed)
{
}

Vector Surface::gains(const Vector& pattern) const
{
    const Eigen::Map<const Matrix> grid(pattern.data(), along_y_.rows(), along_z_.rows());
    const Matrix rows = grid * along_z_;
    Vector gain(n_paths());
    gain.head(along_y_.cols()) = rows.cwiseProduct(along_y_).colwise().sum();
    gain.tail(fixed_.size()) = fixed_;
    return gain;
}

Vector Surface::per_element(const Vector& slope) const
{
    const Matrix rows = along_y_ * slope.head(along_y_.cols()).asDiagonal();
    Vector result(n_elements());
    Eigen::Map<Matrix>(result.data(), along_y_.rows(), along_z_.rows()).noalias() =
        rows * along_z_.transpose();
    return result;
}

} // namespace risce::beamforming
