#include "surface.h"

#include "common/product.h"

namespace risce::beamforming
{
namespace
{

// left·right. Rows that are stored in order are the columns of a transpose, so the factors swap.
Matrix product(const Eigen::Ref<const Matrix>& left, const Matrix& right)
{
    Matrix result(left.rows(), right.cols());
    common::multiply(common::Operands<double>{{right.data(), right.cols()},
                                              {left.data(), left.outerStride()},
                                              {result.data(), result.cols()},
                                              right.cols(),
                                              right.rows(),
                                              left.rows()});
    return result;
}

} // namespace

Surface::Surface(Matrix along_y, Matrix along_z, Vector fixed)
    : along_y_(std::move(along_y)), along_z_(std::move(along_z)), fixed_(std::move(fixed))
{
}

Vector Surface::gains(const Vector& pattern) const
{
    const Index n_y = along_y_.rows(), n_cascade = along_y_.cols();
    Vector gain(n_paths());
    gain.tail(fixed_.size()) = fixed_;
    if (n_y == 1) {
        gain.head(n_cascade).noalias() = along_z_.transpose() * pattern;
        gain.head(n_cascade).array() *= along_y_.row(0).transpose().array();
    } else {
        const Matrix by_row = product(Matrix::Map(pattern.data(), n_y, along_z_.rows()), along_z_);
        gain.head(n_cascade) = by_row.cwiseProduct(along_y_).colwise().sum();
    }
    return gain;
}

Vector Surface::per_element(const Vector& slope) const
{
    const Matrix share = along_y_ * slope.head(along_y_.cols()).asDiagonal();
    if (along_y_.rows() == 1)
        return along_z_ * Vector::Map(share.data(), share.size());
    const Matrix grid = product(share, along_z_.transpose());
    return Vector::Map(grid.data(), grid.size());
}

} // namespace risce::beamforming
