#include "common/product.h"

#include <cstring>
#include <utility>

namespace risce::common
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
void multiply_all(const Operands<Real> in)
{
    Index row = multiply_rows<Real, register_bytes, 2>(in, 0);
    row = multiply_rows<Real, register_bytes, 1>(in, row);
    multiply_rows<Real, sizeof(std::complex<Real>), 1>(in, row);
}

} // namespace

void multiply(const Operands<double>& operands) { multiply_all(operands); }

void multiply(const Operands<float>& operands) { multiply_all(operands); }

} // namespace risce::common
