#include "likelihood/matrix.h"

#include "common/product.h"

#include <cstring>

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

// Many sums side by side fill the vector registers.
template <typename Real>
double sum_of_squares(const Real* values, Index count)
{
    constexpr Index lanes = 16;
    double sums[lanes] = {}, total = 0;
    Index i = 0;
    for (; i + lanes <= count; i += lanes)
        for (Index lane = 0; lane < lanes; ++lane)
            sums[lane] += double{values[i + lane]} * values[i + lane];
    for (; i < count; ++i)
        total += double{values[i]} * values[i];
    for (const double sum : sums)
        total += sum;
    return total;
}

} // namespace

double energy(const std::complex<float>* values, Index count)
{
    return sum_of_squares(reinterpret_cast<const float*>(values), 2 * count);
}

double energy(const Complex* values, Index count)
{
    return sum_of_squares(reinterpret_cast<const double*>(values), 2 * count);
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

Matrix<float> transposed(const View<float>& matrix)
{
    // Strips of a cache line, as the strides are often powers of two, which share its sets.
    constexpr Index strip = 8;
    const Index rows = matrix.rows(), columns = matrix.cols(), stride = matrix.outerStride();
    Matrix<float> result(columns, rows);
    const auto copy = [=, from = matrix.data(), to = result.data()](Index first, Index count) {
        for (Index i = 0; i < rows; ++i)
            for (Index j = 0; j < count; ++j)
                std::memcpy(to + first + j + i * columns, from + i + (first + j) * stride,
                            sizeof *to);
    };
    Index first = 0;
    for (; first + strip <= columns; first += strip)
        copy(first, strip);
    copy(first, columns - first);
    return result;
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

} // namespace risce::likelihood
