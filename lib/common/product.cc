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

// sum += sign · j · values, for interleaved numbers. In this form it compiles to one shuffle.
template <typename Register, typename Real, std::size_t... Lane>
[[gnu::always_inline]] inline void add_times_j(Register& sum, const Register& values, Real sign,
                                               std::index_sequence<Lane...>)
{
    sum += Register{values[Lane ^ 1]...} * (Register{(Lane % 2 ? 1 : -1)...} * sign);
}

// A block of Height registers by Width columns. The left's interleaved numbers are multiplied by
// the right's real and imaginary parts apart, so the inner loop is multiply-adds and nothing else.
template <typename Real, int Bytes, int Height, int Width>
[[gnu::always_inline]] inline void multiply_block(const Operands<Real>& in, Index row, Index column)
{
    typedef Real Register __attribute__((vector_size(Bytes)));
    constexpr int count = Bytes / sizeof(std::complex<Real>);
    const Index down = in.is_right_adjoint ? in.right.stride : 1;
    const Index across = in.is_right_adjoint ? 1 : in.right.stride;
    const auto left = in.left.at(row, 0);
    const auto right = in.right.data + column * across;
    const auto result = in.result.at(row, column);
    Register by_real[Height][Width] = {}, by_imag[Height][Width] = {};
    for (Index inner = 0; inner < in.depth; ++inner) {
        Register values[Height];
        for (int h = 0; h < Height; ++h)
            std::memcpy(&values[h], left.at(h * count, inner).data, Bytes);
        for (int w = 0; w < Width; ++w) {
            const std::complex<Real> factor = right[inner * down + w * across];
            for (int h = 0; h < Height; ++h) {
                by_real[h][w] += values[h] * factor.real();
                by_imag[h][w] += values[h] * factor.imag();
            }
        }
    }
    const Real sign = in.is_right_adjoint ? -1 : 1;
#pragma GCC unroll 4
    for (int w = 0; w < Width; ++w)
#pragma GCC unroll 4
        for (int h = 0; h < Height; ++h) {
            Register sum = by_real[h][w];
            add_times_j(sum, by_imag[h][w], sign, std::make_index_sequence<2 * count>());
            std::memcpy(static_cast<void*>(result.at(h * count, w).data), &sum, Bytes);
        }
}

// Fills as many whole blocks of rows as there are from `row` on. Returns the first row left over.
template <typename Real, int Bytes, int Height>
[[gnu::always_inline]] inline Index multiply_rows(const Operands<Real> in, Index row)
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

#ifdef __AVX2__
// The same sums in the same order, so the result does not depend on the processor.
template <typename Real>
[[gnu::target("avx512f")]] Index multiply_wide_rows(const Operands<Real>& in)
{
    return multiply_rows<Real, 64, 2>(in, multiply_rows<Real, 64, 4>(in, 0));
}

// The processors before those with VBMI2 lower their clock for AVX-512, which would slow the rest.
bool has_wide_registers()
{
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vbmi2");
}
#endif

template <typename Real>
void multiply_all(const Operands<Real> in)
{
    Index row = 0;
#ifdef __AVX2__
    if (has_wide_registers())
        row = multiply_wide_rows(in);
#endif
    row = multiply_rows<Real, register_bytes, 2>(in, row);
    row = multiply_rows<Real, register_bytes, 1>(in, row);
    multiply_rows<Real, sizeof(std::complex<Real>), 1>(in, row);
}

} // namespace

void multiply(const Operands<double>& operands) { multiply_all(operands); }

void multiply(const Operands<float>& operands) { multiply_all(operands); }

} // namespace risce::common
