// Matrix types of the likelihood kernels, and their one complex product.
#pragma once

#include <Eigen/Core>
#include <complex>

namespace risce::likelihood
{

using Index = Eigen::Index;
using Complex = std::complex<double>;
template <typename Real>
using Matrix = Eigen::Matrix<std::complex<Real>, Eigen::Dynamic, Eigen::Dynamic>;
template <typename Real>
using View = Eigen::Ref<const Matrix<Real>>;

// left · right, by the kernel in common/product.h.
Matrix<double> product(const View<double>& left, const View<double>& right);
Matrix<float> product(const View<float>& left, const View<float>& right);

// left · rightᴴ
Matrix<double> product_with_adjoint(const View<double>& left, const View<double>& right);
Matrix<float> product_with_adjoint(const View<float>& left, const View<float>& right);

// Several times as fast as Eigen's, which moves the real and the imaginary parts apart.
Matrix<float> transposed(const View<float>& matrix);

// Σ|value|², summed in double precision.
double energy(const std::complex<float>* values, Index count);
double energy(const Complex* values, Index count);

template <typename Dense>
double energy(const Dense& contiguous)
{
    return energy(contiguous.data(), contiguous.size());
}

// |entry|²
Eigen::ArrayXXf power(const View<float>& matrix);

// Column `column` of `matrix`, folded into `rows` rows.
template <typename Real>
Eigen::Map<const Matrix<Real>> folded(const Matrix<Real>& matrix, Index column, Index rows)
{
    return {matrix.col(column).data(), rows, matrix.rows() / rows};
}

} // namespace risce::likelihood
