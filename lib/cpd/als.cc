#include "cpd/als.h"

#include "common/product.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace risce::cpd
{

using Eigen::Index;
using Eigen::MatrixXcd;

namespace
{

// A pivot below this fraction of its diagonal entry is rounding error.
constexpr double kLeastPivot = 1e-14;

// The rows that the product sums at once are stored together, so that it reads memory in order.
constexpr Index kPanelRows = 4;

Index round_up(Index count, Index step) { return (count + step - 1) / step * step; }

// product = unfolding·conj(factor), padded to whole panels.
void contract_panels(const MatrixXcd& panels, const MatrixXcd& factor, MatrixXcd& product)
{
    const Index depth = factor.rows(), n_panels = panels.cols() / depth;
    const MatrixXcd conjugate = factor.conjugate();
    product.resize(n_panels * kPanelRows, factor.cols());
    for (Index panel = 0; panel < n_panels; ++panel)
        common::multiply(
            common::Operands<double>{{panels.col(panel * depth).data(), kPanelRows},
                                     {conjugate.data(), depth},
                                     {product.data() + panel * kPanelRows, product.rows()},
                                     kPanelRows,
                                     depth,
                                     factor.cols()});
}

// Fᵀ·conj(F)
MatrixXcd gram_of(const MatrixXcd& factor)
{
    const Index rank = factor.cols();
    const MatrixXcd rows = factor.transpose();
    MatrixXcd gram(rank, rank);
    common::multiply(common::Operands<double>{{rows.data(), rank},
                                              {rows.data(), rank},
                                              {gram.data(), rank},
                                              rank,
                                              factor.rows(),
                                              rank,
                                              true});
    return gram;
}

} // namespace

void divide_by_gram(MatrixXcd& x, MatrixXcd& gram)
{
    const Index rank = gram.cols();
    Eigen::VectorXd inverse_pivot(rank);
    for (Index u = 0; u < rank; ++u) {
        for (Index v = 0; v < u; ++v) {
            const auto known = gram.col(v).head(v).dot(gram.col(u).head(v));
            gram(v, u) = (gram(v, u) - known) * inverse_pivot(v);
            x.col(u) -= x.col(v) * gram(v, u);
        }
        const double diagonal = gram(u, u).real();
        const double pivot = diagonal - gram.col(u).head(u).squaredNorm();
        inverse_pivot(u) = pivot > kLeastPivot * diagonal ? 1 / std::sqrt(pivot) : 0;
        x.col(u) *= inverse_pivot(u);
    }
    for (Index u = rank - 1; u >= 0; --u) {
        for (Index v = u + 1; v < rank; ++v)
            x.col(u) -= x.col(v) * std::conj(gram(u, v));
        x.col(u) *= inverse_pivot(u);
    }
}

Als::Als(const std::complex<double>* tensor, const std::array<Index, 3>& shape) : shape_(shape)
{
    const std::array<Index, 3> stride{shape[1] * shape[2], shape[2], 1};
    for (int mode = 0; mode < 3; ++mode) {
        const int next = (mode + 1) % 3, last = (mode + 2) % 3;
        const Index n_rows = shape[mode] * shape[next], depth = shape[last];
        panels_[mode].setZero(kPanelRows, round_up(n_rows, kPanelRows) / kPanelRows * depth);
        for (Index row = 0; row < n_rows; ++row) {
            const auto* fibre =
                tensor + row % shape[mode] * stride[mode] + row / shape[mode] * stride[next];
            for (Index k = 0; k < depth; ++k)
                panels_[mode](row % kPanelRows, row / kPanelRows * depth + k) =
                    fibre[k * stride[last]];
        }
    }
    energy_ = panels_[0].squaredNorm();
}

Progress Als::run(Factors& factors, double ridge, int max_sweeps, double tolerance) const
{
    const Index rank = factors[0].cols();
    Factors grams{gram_of(factors[0]), gram_of(factors[1]), gram_of(factors[2])};
    MatrixXcd contracted, conjugate, projection, normal;
    Progress progress{energy_, 0};
    double objective = std::numeric_limits<double>::infinity();
    // Two updates in a row leave the third factor alone, so they share its contraction with the
    // tensor. That is the only step whose cost is the tensor's size: a sweep takes 1.5, not 3.
    bool contract = true;
    while (progress.sweeps < max_sweeps) {
        for (int mode = 0; mode < 3; ++mode, contract = !contract) {
            const int next = (mode + 1) % 3, last = (mode + 2) % 3;
            if (contract)
                contract_panels(panels_[mode], factors[last], contracted);
            const int other = contract ? next : last;
            conjugate = factors[other].conjugate();
            projection.resize(shape_[mode], rank);
            for (Index u = 0; u < rank; ++u) {
                using Slab = Eigen::Map<const MatrixXcd>;
                const auto* slab = contracted.col(u).data();
                if (contract)
                    projection.col(u).noalias() =
                        Slab(slab, shape_[mode], shape_[other]) * conjugate.col(u);
                else
                    projection.col(u).noalias() =
                        Slab(slab, shape_[other], shape_[mode]).transpose() * conjugate.col(u);
            }
            normal = grams[next].cwiseProduct(grams[last]);
            normal.diagonal().array() += ridge;
            factors[mode] = projection;
            divide_by_gram(factors[mode], normal);
            grams[mode] = gram_of(factors[mode]);
        }
        ++progress.sweeps;

        const double overlap = factors[2].conjugate().cwiseProduct(projection).sum().real();
        const double model = grams[0].cwiseProduct(grams[1]).cwiseProduct(grams[2]).sum().real();
        progress.residual = std::max(energy_ - 2 * overlap + model, 0.0);
        const double before = objective;
        objective = progress.residual + ridge * (grams[0] + grams[1] + grams[2]).trace().real();
        if (tolerance > 0 && before - objective <= tolerance * objective)
            break;
    }
    return progress;
}

} // namespace risce::cpd
