#include "likelihood/matrix.h"

#include "common/product.h"

#include <algorithm>

namespace risce::likelihood
{
namespace
{

template <typename Real>
Matrix<Real> multiply(const View<Real>& left, const View<Real>& right, bool is_right_adjoint)
{
    Matrix<Real> result(left.rows(), is_right_adjoint ? right.rows() : right.cols());
    const common::Operands<Real> in{{left.data(), left.outerStride()},
                                    {right.data(), right.outerStride()},
                                    {result.data(), result.rows()},
                                    left.rows(),
                                    left.cols(),
                                    result.cols(),
                                    is_right_adjoint};
    common::multiply(in);
    return result;
}

} // namespace

double energy(const std::complex<float>* values, Index count)
{
    // A longer sum in single precision would be off by more than a nat of a large tensor.
    constexpr Index run = 256;
    const Eigen::Map<const Eigen::VectorXf> all(reinterpret_cast<const float*>(values), 2 * count);
    double total = 0;
    for (Index first = 0; first < all.size(); first += run)
        total += all.segment(first, std::min(run, all.size() - first)).squaredNorm();
    return total;
}

double energy(const Complex* values, Index count)
{
    return Eigen::Map<const Eigen::VectorXd>(reinterpret_cast<const double*>(values), 2 * count)
        .squaredNorm();
}

Matrix<double> product(const View<double>& left, const View<double>& right)
{
    return multiply<double>(left, right, false);
}

Matrix<float> product(const View<float>& left, const View<float>& right)
{
    return multiply<float>(left, right, false);
}

Matrix<double> product_with_adjoint(const View<double>& left, const View<double>& right)
{
    return multiply<double>(left, right, true);
}

Matrix<float> product_with_adjoint(const View<float>& left, const View<float>& right)
{
    return multiply<float>(left, right, true);
}

Eigen::ArrayXXf power(const View<float>& matrix)
{
    Eigen::ArrayXXf result(matrix.rows(), matrix.cols());
    for (Index j = 0; j < matrix.cols(); ++j) {
        const float* parts = reinterpret_cast<const float*>(matrix.col(j).data());
        float* column = result.col(j).data();
        for (Index i = 0; i < matrix.rows(); ++i)
            column[i] = parts[2 * i] * parts[2 * i] + parts[2 * i + 1] * parts[2 * i + 1];
    }
    return result;
}

Matrix<float> phasor(const Eigen::MatrixXd& phase)
{
    // Whole turns go in double precision, so that a large array loses no accuracy.
    constexpr double turn = 2 * EIGEN_PI;
    const Eigen::ArrayXXd turns = phase.array() * (1 / turn);
    const Eigen::ArrayXXd rest = (turns - turns.rint()) * turn;
    const Eigen::ArrayXXf angle = rest.cast<float>(), real = angle.cos(), imag = angle.sin();
    Matrix<float> result(phase.rows(), phase.cols());
    float* to = parts(result).data();
    for (Index i = 0; i < result.size(); ++i) {
        to[2 * i] = real(i);
        to[2 * i + 1] = imag(i);
    }
    return result;
}

} // namespace risce::likelihood
