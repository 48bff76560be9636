#include "likelihood/information.h"

#include "common/cholesky.h"

#include <limits>

namespace risce::likelihood
{
namespace
{

Matrix<double> gram(const Matrix<double>& columns) { return product(columns.adjoint(), columns); }

// The Gram matrix of [a ⊗ b, a′ ⊗ b, a ⊗ b′], from those of [a, a′] and of [b, b′].
Matrix<double> kronecker_gram(const Matrix<double>& first, const Matrix<double>& second)
{
    const Index n = first.rows() / 2;
    Matrix<double> result(3 * n, 3 * n);
    for (Index i = 0; i < 3; ++i)
        for (Index j = 0; j < 3; ++j)
            result.block(i * n, j * n, n, n) =
                first.block((i == 1) * n, (j == 1) * n, n, n)
                    .cwiseProduct(second.block((i == 2) * n, (j == 2) * n, n, n));
    return result;
}

// The Grams of the cascade itself, as if every element and antenna were measured alone.
Grams cascade_grams(const Sounding& sounding, const Geometry& geometry,
                    const Eigen::VectorXd& tone_rate)
{
    const auto along = [&](Axis axis, Index size) {
        return gram(steering(size, geometry.row(axis), true));
    };
    return {kronecker_gram(along(ris_y, sounding.n_ris_y()), along(ris_z, sounding.ris.cols())),
            kronecker_gram(along(bs, sounding.precoder.cols()).conjugate(),
                           along(ue, sounding.combiner.cols())),
            gram(tone_response(tone_rate, geometry.row(delay), true))};
}

// The 7 × 7 block of Re(JᴴJ) for paths u and v, whose gains give `weight` = conj(gᵤ) · gᵥ.
Eigen::Matrix<double, n_parameters, n_parameters> pair_block(const Grams& grams, Index u, Index v,
                                                             Complex weight)
{
    const Index n = grams.n_paths();
    Eigen::Matrix<double, n_parameters, n_parameters> block;
#pragma GCC unroll 6
    for (Index j = 0; j < n_terms; ++j)
#pragma GCC unroll 6
        for (Index i = 0; i < n_terms; ++i) {
            const Complex inner = weight *
                                  grams.tone(tone_block[i] * n + u, tone_block[j] * n + v) *
                                  grams.slot(slot_block[i] * n + u, slot_block[j] * n + v) *
                                  grams.link(link_block[i] * n + u, link_block[j] * n + v);
            // The column of the gain's imaginary part is j times that of its real part.
            const Index row = i ? i + 1 : 0, column = j ? j + 1 : 0;
            block(row, column) = inner.real();
            if (i == 0)
                block(1, column) = inner.imag();
            if (j == 0)
                block(row, 1) = -inner.imag();
        }
    block(1, 1) = block(0, 0);
    return block;
}

} // namespace

Grams Grams::of(const Factors& factors)
{
    return {gram(factors.slot), gram(factors.link), gram(factors.tone)};
}

Matrix<double> Grams::with_paths(Index term) const
{
    const Index n = n_paths();
    return slot.block(slot_block[term] * n, 0, n, n)
        .cwiseProduct(link.block(link_block[term] * n, 0, n, n))
        .cwiseProduct(tone.block(tone_block[term] * n, 0, n, n));
}

Ties::Ties(const PathSet& paths, const std::array<bool, n_axes>& visible)
    : n_parameters_(n_parameters * paths.gain.size())
{
    const Index n_paths = paths.gain.size(), n_ue_paths = paths.n_ue_paths;
    ties_.reserve(2 * n_parameters_);
    // One unknown moves `parameter` of `count` paths, which lie `stride` apart.
    const auto add = [&](Index parameter, Index first, Index count, Index stride) {
        if (parameter >= 2 && !visible[parameter - 2])
            return;
        for (Index i = 0; i < count; ++i)
            ties_.push_back({(first + i * stride) * n_parameters + parameter, n_unknowns_});
        ++n_unknowns_;
    };
    if (n_ue_paths == 0) {
        for (Index u = 0; u < n_paths; ++u)
            for (Index parameter = 0; parameter < n_parameters; ++parameter)
                add(parameter, u, 1, 1);
        return;
    }
    // Moving all columns is the same as moving all rows, so the strongest column stays.
    Index anchor = 0;
    paths.gain.head(n_ue_paths).cwiseAbs2().maxCoeff(&anchor);
    for (Index parameter = 0; parameter < n_parameters; ++parameter) {
        if (parameter != 2 + ue)
            for (Index first = 0; first < n_paths; first += n_ue_paths)
                add(parameter, first, n_ue_paths, 1);
        if (parameter != 2 + bs)
            for (Index column = 0; column < n_ue_paths; ++column)
                if (column != anchor || parameter == 2 + ue)
                    add(parameter, column, n_paths / n_ue_paths, n_ue_paths);
    }
}

Eigen::MatrixXd Ties::to_unknowns(const Eigen::MatrixXd& matrix) const
{
    Eigen::MatrixXd result = Eigen::MatrixXd::Zero(matrix.rows(), n_unknowns_);
    for (const Tie& tie : ties_)
        result.col(tie.unknown) += matrix.col(tie.parameter);
    return result;
}

Eigen::MatrixXd Ties::to_parameters(const Eigen::MatrixXd& matrix) const
{
    Eigen::MatrixXd result = Eigen::MatrixXd::Zero(matrix.rows(), n_parameters_);
    for (const Tie& tie : ties_)
        result.col(tie.parameter) += matrix.col(tie.unknown);
    return result;
}

Eigen::MatrixXd normal_matrix(const Grams& grams, const Eigen::VectorXcd& gain, const Ties& ties,
                              const Prior& prior)
{
    constexpr Index n = n_parameters;
    Eigen::MatrixXd full(n * gain.size(), n * gain.size());
    for (Index v = 0; v < gain.size(); ++v) {
        for (Index u = 0; u <= v; ++u) {
            const auto block = pair_block(grams, u, v, std::conj(gain[u]) * gain[v]);
            full.block<n, n>(n * u, n * v) = block;
            full.block<n, n>(n * v, n * u) = block.transpose();
        }
        full.diagonal().segment<2>(n * v).array() += prior.gain * std::norm(gain[v]);
        full.diagonal().segment<n_axes>(n * v + 2).array() += prior.geometry;
    }
    return ties.to_unknowns(ties.to_unknowns(full).transpose());
}

Eigen::MatrixXd solve_damped(Eigen::MatrixXd normal, double damping, const Eigen::MatrixXd& right)
{
    normal.diagonal() *= 1 + damping;
    const Index size = normal.rows();
    Eigen::MatrixXd solution = right;
    if (!common::solve_positive({normal.data(), size}, {solution.data(), size}, size, right.cols()))
        return {};
    return solution.allFinite() ? solution : Eigen::MatrixXd();
}

Uncertainty uncertainty(const Sounding& sounding, const PathSet& paths, const Grams& measured,
                        const Prior& prior, const Eigen::VectorXd& tone_rate)
{
    constexpr Index n = n_parameters;
    constexpr double infinity = std::numeric_limits<double>::infinity();
    const Ties ties(paths, sounding.visible);
    const Eigen::MatrixXd covariance =
        solve_damped(normal_matrix(measured, paths.gain, ties, prior), 0,
                     0.5 * Eigen::MatrixXd::Identity(ties.size(), ties.size()));
    Uncertainty result{Eigen::MatrixXd::Constant(n, n * paths.gain.size(), infinity), infinity};
    if (covariance.size() == 0)
        return result;

    const Eigen::MatrixXd full = ties.to_parameters(ties.to_parameters(covariance).transpose());
    for (Index u = 0; u < paths.gain.size(); ++u)
        result.covariance.middleCols<n>(n * u) = full.block<n, n>(n * u, n * u);
    const Grams cascade = cascade_grams(sounding, paths.geometry, tone_rate);
    const double power = paths.gain.dot(product(cascade.with_paths(0), paths.gain).col(0)).real();
    result.nmse =
        covariance.cwiseProduct(normal_matrix(cascade, paths.gain, ties, {})).sum() / power;
    return result;
}

} // namespace risce::likelihood
