// Positive definite systems of up to a few hundred unknowns. For one right-hand side and up to
// about a hundred this is faster than Eigen's blocked factorisation: see docs/speed.md.
#pragma once

#include "common/product.h"

namespace risce::common
{

// Replaces `right` [size, count] by matrix⁻¹·right. It reads the lower triangle of `matrix`
// [size, size] and overwrites all of it. False if a pivot is not positive and finite.
bool solve_positive(Storage<double> matrix, Storage<double> right, Index size, Index count);
bool solve_positive(Storage<std::complex<double>> matrix, Storage<std::complex<double>> right,
                    Index size, Index count);

} // namespace risce::common
