#include "likelihood/matrix.h"

#include <cstring>
#include <utility>

namespace risce::likelihood
{
namespace
{

#ifdef __AVX2__
constexpr int register_bytes = 32;
#else
constexpr int register_bytes = 16;
#endif

// j times the interleaved numbers. In this form it compiles to one shuffle and one product.
template <typename Register, std::size_t... Lane>
Register times_j(Register values, std::index_sequence<Lane...>)
{
    return Register{values[Lane ^ 1]...} * Register{(Lane % 2 ? 1 : -1)...};
}

// Column-major storage. Passed by value, so that a store cannot be taken to change it.
template <typename Scalar>
struct Storage {
    Scalar* data;
    Index stride;

    Storage at(Index row, Index column) const { return {data + row + column * stride, stride}; }
};

template <typename Real>
struct Operands {
    Storage<const std::complex<Real>> left, right;
    Storage<std::complex<Real>> result;
    Index rows, depth, columns;
};

// A block of Height registers by Width columns. The left's interleaved numbers are multiplied by
// the right's real and imaginary parts apart, so the inner loop is multiply-adds and nothing else.
template <typename Real, int Bytes, int Height, int Width>
void multiply_block(const Operands<Real>& in, Index row, Index column)
{
    typedef Real Register __attribute__((vector_size(Bytes)));
    constexpr int count = Bytes / sizeof(std::complex<Real>);
    const auto left = in.left.at(row, 0), right = in.right.at(0, column);
    const auto result = in.result.at(row, column);
    Register by_real[Height][Width] = {}, by_imag[Height][Width] = {};
    for (Index inner = 0; inner < in.depth; ++inner) {
        Register values[Height];
        for (int h = 0; h < Height; ++h)
            std::memcpy(&values[h], left.at(h * count, inner).data, Bytes);
        for (int w = 0; w < Width; ++w) {
            const std::complex<Real> factor = *right.at(inner, w).data;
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
            const Register sum =
                by_real[h][w] + times_j(by_imag[h][w], std::make_index_sequence<2 * count>());
            std::memcpy(static_cast<void*>(result.at(h * count, w).data), &sum, Bytes);
        }
}

// Fills as many whole blocks of rows as there are from `row` on. Returns the first row left over.
template <typename Real, int Bytes, int Height>
Index multiply_rows(const Operands<Real>& in, Index row)
{
    constexpr Index rows = Height * Bytes / sizeof(std::complex<Real>);
    for (; row + rows <= in.rows; row += rows) {
        Index column = 0;
        for (; column + 3 <= in.columns; column += 3)
            multiply_block<Real, Bytes, Height, 3>(in, row, column);
        if (in.columns - column == 2)
            multiply_block<Real, Bytes, Height, 2>(in, row, column);
        else if (in.columns - column == 1)
            multiply_block<Real, Bytes, Height, 1>(in, row, column);
    }
    return row;
}

template <typename Real>
Matrix<Real> multiply(const View<Real>& left, const View<Real>& right)
{
    Matrix<Real> result(left.rows(), right.cols());
    const Operands<Real> in{{left.data(), left.outerStride()},
                            {right.data(), right.outerStride()},
                            {result.data(), result.rows()},
                            left.rows(),
                            left.cols(),
                            right.cols()};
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
