#include "likelihood/whiteness.h"

#include "common/cholesky.h"

namespace risce::likelihood
{
namespace
{

using Unfolding = Eigen::Map<const Matrix<float>>;

// The lower triangle of AAᴴ or its like for Aᵀ. They share their eigenvalues, so the smaller
// serves.
Matrix<float> lower_gram(const View<float>& matrix, const View<float>& transpose)
{
    constexpr Index strip = 16;
    const View<float>& wide = matrix.rows() > matrix.cols() ? transpose : matrix;
    Matrix<float> gram(wide.rows(), wide.rows());
    for (Index first = 0; first < wide.rows(); first += strip) {
        const Index count = std::min(strip, wide.rows() - first);
        gram.block(first, 0, count, first + count) =
            product_with_adjoint(wide.middleRows(first, count), wide.topRows(first + count));
    }
    return gram;
}

double gram_energy(const Matrix<float>& lower)
{
    double sum = 0;
    for (Index j = 0; j < lower.cols(); ++j)
        sum += 2 * energy(&lower(j, j), lower.rows() - j) - energy(&lower(j, j), 1);
    return sum;
}

// level·I − gram is positive just where no eigenvalue reaches the level.
bool has_eigenvalue_above(const Matrix<float>& lower, double level)
{
    const Index size = lower.rows();
    Matrix<double> gap(size, size);
    for (Index j = 0; j < size; ++j)
        for (Index i = j; i < size; ++i)
            gap(i, j) = (i == j ? level : 0) - Complex(lower(i, j));
    return !common::solve_positive({gap.data(), size}, {gap.data(), size}, size, 0);
}

} // namespace

Spread spread(const View<float>& tensor, Index n_links, double most_share)
{
    const Index n_slots = tensor.rows() / n_links, n_tones = tensor.cols();
    Eigen::VectorXf by_row = Eigen::VectorXf::Zero(tensor.rows());
    for (Index p = 0; p < n_tones; ++p)
        by_row += power(tensor.col(p)).matrix();
    // Transposing an unfolding brings the next mode to the front.
    const Unfolding by_link(tensor.data(), n_links, n_slots * n_tones);
    const Matrix<float> slots_first = by_link.transpose();
    const Unfolding by_slot(slots_first.data(), n_slots, n_tones * n_links);
    const Matrix<float> tones_first = by_slot.transpose();
    const Matrix<float> tones =
        lower_gram(Unfolding(tones_first.data(), n_tones, tensor.rows()), tensor);
    return {{gram_energy(tones), gram_energy(lower_gram(by_slot, tones_first)),
             gram_energy(lower_gram(by_link, slots_first))},
            by_row,
            has_eigenvalue_above(tones, most_share * by_row.sum())};
}

std::array<SubspaceSums, 3> subspace_sums(const View<float>& tensor,
                                          const std::array<Matrix<float>, 3>& factors,
                                          const Eigen::VectorXcf& gain)
{
    const Index n = gain.size(), n_slots = factors[1].rows(), n_links = factors[2].rows();
    const Matrix<float> tone = factors[0].conjugate(), slot = factors[1].conjugate();
    std::array<SubspaceSums, 3> sums{};
    const auto add = [&](int mode, Index u, const Matrix<float>& along) {
        sums[mode].energy += std::norm(gain[u]) * energy(along);
    };
    const Matrix<float> over_tones = product(tensor, tone);
    const Unfolding by_link(tensor.data(), n_links, tensor.size() / n_links);
    const Matrix<float> over_links = product(by_link.transpose(), factors[2].conjugate());
    for (Index u = 0; u < n; ++u) {
        add(0, u, product(folded(over_links, u, n_slots).transpose(), slot.col(u)));
        add(1, u, product(folded(over_links, u, n_slots), tone.col(u)));
        add(2, u, product(folded(over_tones, u, n_links), slot.col(u)));
    }

    std::array<Eigen::ArrayXXf, 3> likeness;
    for (int mode = 0; mode < 3; ++mode)
        likeness[mode] = power(product(factors[mode].adjoint(), factors[mode]));
    for (int mode = 0; mode < 3; ++mode)
        for (Index v = 0; v < n; ++v)
            for (Index u = 0; u < n; ++u) {
                const double square = double{likeness[(mode + 1) % 3](u, v)} *
                                      likeness[(mode + 2) % 3](u, v) * std::norm(gain[u]) *
                                      std::norm(gain[v]);
                sums[mode].gram_energy += square;
                sums[mode].trace += u == v ? std::sqrt(square) : 0;
            }
    return sums;
}

} // namespace risce::likelihood
