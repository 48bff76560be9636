#include "likelihood/matrix.h"

#include <cstring>

namespace risce::likelihood
{
namespace
{

#ifdef __AVX2__
constexpr int register_bytes = 32;
#else
constexpr int register_bytes = 16;
#endif

template <typename Real>
struct Operands {
    const View<Real>& left;
    const View<Real>& right;
    Matrix<Real>& result;
};

// A block of Height registers by Width columns. The left's interleaved numbers are multiplied by
// the right's real and imaginary parts apart, so the inner loop is multiply-adds and nothing else.
template <typename Real, int Bytes, int Height, int Width>
void multiply_block(const Operands<Real>& in, Index row, Index column)
{
    typedef Real Register __attribute__((vector_size(Bytes)));
    constexpr int count = Bytes / sizeof(std::complex<Real>);
    Register by_real[Height][Width] = {}, by_imag[Height][Width] = {};
    const std::complex<Real>* left = in.left.data() + row;
    const std::complex<Real>* right = in.right.data() + column * in.right.outerStride();
    for (Index inner = 0; inner < in.left.cols(); ++inner) {
        Register values[Height];
        for (int h = 0; h < Height; ++h)
            std::memcpy(&values[h], left + inner * in.left.outerStride() + h * count, Bytes);
        for (int w = 0; w < Width; ++w) {
            const std::complex<Real> factor = right[w * in.right.outerStride() + inner];
            for (int h = 0; h < Height; ++h) {
                by_real[h][w] += values[h] * factor.real();
                by_imag[h][w] += values[h] * factor.imag();
            }
        }
    }
#pragma GCC unroll 4
    for (int w = 0; w < Width; ++w)
#pragma GCC unroll 4
        for (int h = 0; h < Height; ++h) {
            Register turned = {};
            for (int i = 0; i < 2 * count; i += 2) {
                turned[i] = -by_imag[h][w][i + 1];
                turned[i + 1] = by_imag[h][w][i];
            }
            const Register sum = by_real[h][w] + turned;
            std::memcpy(static_cast<void*>(&in.result(row + h * count, column + w)), &sum, Bytes);
        }
}

// Fills as many whole blocks of rows as there are from `row` on. Returns the first row left over.
template <typename Real, int Bytes, int Height>
Index multiply_rows(const Operands<Real>& in, Index row)
{
    constexpr Index rows = Height * Bytes / sizeof(std::complex<Real>);
    const Index columns = in.right.cols();
    for (; row + rows <= in.left.rows(); row += rows) {
        Index column = 0;
        for (; column + 3 <= columns; column += 3)
            multiply_block<Real, Bytes, Height, 3>(in, row, column);
        if (columns - column == 2)
            multiply_block<Real, Bytes, Height, 2>(in, row, column);
        else if (columns - column == 1)
            multiply_block<Real, Bytes, Height, 1>(in, row, column);
    }
    return row;
}

template <typename Real>
Matrix<Real> multiply(const View<Real>& left, const View<Real>& right)
{
    Matrix<Real> result(left.rows(), right.cols());
    const Operands<Real> in{left, right, result};
    Index row = multiply_rows<Real, register_bytes, 2>(in, 0);
    row = multiply_rows<Real, register_bytes, 1>(in, row);
    multiply_rows<Real, sizeof(std::complex<Real>), 1>(in, row);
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
