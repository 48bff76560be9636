// The one hand-written product of complex matrices. For the small ones at hand it works in
// registers, with none of the repacking on which Eigen or a BLAS would spend most of the time.
#pragma once

#include <complex>
#include <cstddef>

namespace risce::common
{

using Index = std::ptrdiff_t;

// Column-major storage. Passed by value, so that a store cannot be taken to change it.
template <typename Scalar>
struct Storage {
    Scalar* data;
    Index stride;

    Storage at(Index row, Index column) const { return {data + row + column * stride, stride}; }
};

// result [rows, columns] = left [rows, depth] · right [depth, columns]
// Where `is_right_adjoint`, the storage `right` holds the conjugate transpose of that factor.
template <typename Real>
struct Operands {
    Storage<const std::complex<Real>> left, right;
    Storage<std::complex<Real>> result;
    Index rows, depth, columns;
    bool is_right_adjoint = false;
};

void multiply(const Operands<double>& operands);
void multiply(const Operands<float>& operands);

} // namespace risce::common
