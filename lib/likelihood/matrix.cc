#include "likelihood/matrix.h"

#include "common/product.h"

namespace risce::likelihood
{
namespace
{

template <typename Real>
Matrix<Real> multiply(const View<Real>& left, const View<Real>& right)
{
    Matrix<Real> result(left.rows(), right.cols());
    const common::Operands<Real> in{{left.data(), left.outerStride()},
                                    {right.data(), right.outerStride()},
                                    {result.data(), result.rows()},
                                    left.rows(),
                                    left.cols(),
                                    right.cols()};
    common::multiply(in);
    return result;
}

} // namespace

Matrix<double> product(const View<double>& left, const View<double>& right)
{
    return multiply<double>(left, right);
}

Matrix<float> product(const View<float>& left, const View<float>& right)
{
    return multiply<float>(left, right);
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
