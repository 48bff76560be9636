// Alternating least squares for the canonical polyadic decomposition of a three-way tensor.
#pragma once

#include <Eigen/Core>
#include <array>
#include <complex>

namespace risce::cpd
{

using Factors = std::array<Eigen::MatrixXcd, 3>;

struct Progress {
    double residual; // ‖Y − X‖²
    int sweeps;
};

// Lowers ‖Y − Σ_u a_u ∘ b_u ∘ c_u‖² + ridge·(‖A‖² + ‖B‖² + ‖C‖²) over the factor matrices.
class Als
{
public:
    // `tensor` is in C order. It is copied.
    Als(const std::complex<double>* tensor, const std::array<Eigen::Index, 3>& shape);

    const std::array<Eigen::Index, 3>& shape() const { return shape_; }

    // Solves for A, B and C in turn, `max_sweeps` times or until a sweep lowers the objective by
    // less than the fraction `tolerance`. A tolerance of 0 runs them all.
    Progress run(Factors& factors, double ridge, int max_sweeps, double tolerance) const;

private:
    std::array<Eigen::Index, 3> shape_;
    // Unfolding m has a row for each index of modes m (fastest) and m + 1, and a column for each
    // index of mode m + 2, all modulo 3. It is stored as panels of a few rows, side by side.
    std::array<Eigen::MatrixXcd, 3> panels_;
    double energy_;
};

// Replaces `x` by x·gram⁻¹, and the upper triangle of `gram` by its Cholesky factor. A column that
// depends on those before it becomes zero, which is still a least-squares solution.
void divide_by_gram(Eigen::MatrixXcd& x, Eigen::MatrixXcd& gram);

} // namespace risce::cpd
