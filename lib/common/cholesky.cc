#include "common/cholesky.h"

#include <algorithm>
#include <cmath>

namespace risce::common
{
namespace
{

// Columns are taken this many at a time, so that the sum is loaded and stored less often.
constexpr Index group = 4;

double conjugate(double value) { return value; }
std::complex<double> conjugate(std::complex<double> value) { return std::conj(value); }

// sum [rows] −= columns [rows, group] · weights [group]
template <typename Scalar>
void subtract_group(Scalar* __restrict sum, Storage<Scalar> columns, const Scalar* weights,
                    Index rows)
{
    const Scalar* __restrict from = columns.data;
    const Index step = columns.stride;
    const Scalar a = weights[0], b = weights[1], c = weights[2], d = weights[3];
    for (Index i = 0; i < rows; ++i)
        sum[i] = sum[i] - from[i] * a - from[i + step] * b - from[i + 2 * step] * c -
                 from[i + 3 * step] * d;
}

// L in the lower triangle and Lᴴ in the upper, so that both substitutions run down columns. The
// diagonal holds the inverses of L's.
template <typename Scalar>
bool factorise(Storage<Scalar> matrix, Index size)
{
    for (Index j = 0; j < size; ++j) {
        Scalar* column = matrix.at(0, j).data;
        Index k = 0;
        for (; k + group <= j; k += group)
            subtract_group(column + j, matrix.at(j, k), column + k, size - j);
        for (; k < j; ++k) {
            const Scalar weight = column[k], *earlier = matrix.at(0, k).data;
            for (Index i = j; i < size; ++i)
                column[i] -= earlier[i] * weight;
        }
        const double pivot = std::real(column[j]);
        if (!std::isfinite(pivot) || pivot <= 0)
            return false;
        const double inverse = 1 / std::sqrt(pivot);
        column[j] = inverse;
        for (Index i = j + 1; i < size; ++i)
            *matrix.at(j, i).data = conjugate(column[i] *= inverse);
    }
    return true;
}

template <typename Scalar>
void substitute(Storage<Scalar> factors, Scalar* x, Index size)
{
    const auto entry = [=](Index row, Index column) { return *factors.at(row, column).data; };
    // The columns of an identity begin with zeros, which the first substitution leaves.
    const Index start = std::find_if(x, x + size, [](Scalar it) { return it != 0.0; }) - x;
    for (Index first = start; first < size; first += group) {
        const Index stop = std::min(first + group, size);
        for (Index j = first; j < stop; ++j) {
            x[j] *= std::real(entry(j, j));
            for (Index i = 1; i < group && j + i < stop; ++i)
                x[j + i] -= entry(j + i, j) * x[j];
        }
        if (stop < size)
            subtract_group(x + stop, factors.at(stop, first), x + first, size - stop);
    }
    for (Index stop = size; stop > 0; stop -= group) {
        const Index first = std::max<Index>(stop - group, 0);
        for (Index j = stop - 1; j >= first; --j) {
            x[j] *= std::real(entry(j, j));
            for (Index i = 1; i < group && j - i >= first; ++i)
                x[j - i] -= entry(j - i, j) * x[j];
        }
        if (first > 0)
            subtract_group(x, factors.at(0, first), x + first, first);
    }
}

template <typename Scalar>
bool solve(Storage<Scalar> matrix, Storage<Scalar> right, Index size, Index count)
{
    if (!factorise(matrix, size))
        return false;
    for (Index column = 0; column < count; ++column)
        substitute(matrix, right.at(0, column).data, size);
    return true;
}

} // namespace

bool solve_positive(Storage<double> matrix, Storage<double> right, Index size, Index count)
{
    return solve(matrix, right, size, count);
}

bool solve_positive(Storage<std::complex<double>> matrix, Storage<std::complex<double>> right,
                    Index size, Index count)
{
    return solve(matrix, right, size, count);
}

} // namespace risce::common
