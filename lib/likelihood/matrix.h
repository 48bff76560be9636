// Matrix types of the likelihood kernels, and their one complex product.
#pragma once

#include <Eigen/Core>
#include <complex>

namespace risce::likelihood
{

using Index = Eigen::Index;
using Indices = Eigen::Matrix<Index, Eigen::Dynamic, 1>;
using Complex = std::complex<double>;
template <typename Real>
using Matrix = Eigen::Matrix<std::complex<Real>, Eigen::Dynamic, Eigen::Dynamic>;
template <typename Real>
using View = Eigen::Ref<const Matrix<Real>>;

// left · right, by common/product.h.
Matrix<double> product(const View<double>& left, const View<double>& right);
Matrix<float> product(const View<float>& left, const View<float>& right);

// left · rightᴴ
Matrix<double> product_with_adjoint(const View<double>& left, const View<double>& right);
Matrix<float> product_with_adjoint(const View<float>& left, const View<float>& right);

// The inner products of the columns.
template <typename Real>
Matrix<Real> gram(const View<Real>& columns)
{
    return product(Matrix<Real>(columns.adjoint()), columns);
}

// Σ|value|², with the partial sums in double precision.
double energy(const std::complex<float>* values, Index count);
double energy(const Complex* values, Index count);

template <typename Dense>
double energy(const Dense& contiguous)
{
    return energy(contiguous.data(), contiguous.size());
}

// |entry|²
Eigen::ArrayXXf power(const View<float>& matrix);

// exp(j · phase)
Matrix<float> phasor(const Eigen::MatrixXd& phase);

// Column `column` of `matrix`, folded into `rows` rows.
template <typename Real>
Eigen::Map<const Matrix<Real>> folded(const Matrix<Real>& matrix, Index column, Index rows)
{
    return {matrix.col(column).data(), rows, matrix.rows() / rows};
}

// The interleaved real and imaginary parts of each column.
inline Eigen::Map<Eigen::ArrayXXf> parts(Matrix<float>& matrix)
{
    return {reinterpret_cast<float*>(matrix.data()), 2 * matrix.rows(), matrix.cols()};
}

} // namespace risce::likelihood
