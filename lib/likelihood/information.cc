#include "likelihood/information.h"

#include "common/cholesky.h"

#include <algorithm>
#include <limits>

namespace risce::likelihood
{
namespace
{

// Of the blocks of `Factors`, over the tones that one node stands for.
template <typename Real>
struct Grams {
    Matrix<Real> tone, slot, link;
};

template <typename Real>
Matrix<Real> gram_of(const Matrix<float>& columns)
{
    return gram<Real>(columns.cast<std::complex<Real>>());
}

template <typename Real>
std::vector<Grams<Real>> measured_grams(const Sounding& sounding, const Factors& factors)
{
    std::vector<Grams<Real>> result;
    for (Index node = 0; node < sounding.n_nodes(); ++node) {
        std::vector<Index> tones;
        for (Index p = 0; p < sounding.n_tones(); ++p)
            if (sounding.nearest_node[p] == node)
                tones.push_back(p);
        if (!tones.empty())
            result.push_back({gram_of<Real>(factors.tone(tones, Eigen::all)),
                              gram_of<Real>(factors.slot[node]),
                              gram_of<Real>(factors.link[node])});
    }
    return result;
}

// Those of the cascade itself, as if every element and antenna were measured alone.
Grams<float> cascade_grams(const Sounding& sounding, const Parameters& parameters,
                           const Eigen::VectorXd& tone_rate)
{
    const auto at = [&](Index name) {
        const Array& array = sounding.arrays[name];
        const auto own = parameters.middleRows(array.first, array.n_axes());
        return array.gram_with_slopes(own);
    };
    const Matrix<float> sent = at(bs), heard = at(ue);
    const Index n = parameters.cols(), size = sent.rows() + heard.rows() - n;
    // A link's block is a derivative at one end, times the plain response at the other.
    const auto at_bs = [&](Index first) { return first < sent.rows() ? first : 0; };
    const auto at_ue = [&](Index first) {
        return first < sent.rows() ? 0 : first - sent.rows() + n;
    };
    Matrix<float> link(size, size);
    for (Index j = 0; j < size; j += n)
        for (Index i = 0; i < size; i += n)
            link.block(i, j, n, n) = sent.block(at_bs(i), at_bs(j), n, n)
                                         .cwiseProduct(heard.block(at_ue(i), at_ue(j), n, n));
    return {gram<float>(tone_response(tone_rate, parameters.row(0))), at(ris), std::move(link)};
}

// The normal matrix in the parameters, from the blocks above its diagonal.
template <typename Real>
Eigen::MatrixXd parameter_normal(const std::vector<Grams<Real>>& nodes,
                                 const std::vector<Axis>& terms, const Eigen::VectorXcd& gain)
{
    using Scalar = std::complex<Real>;
    const Index n = gain.size(), n_terms = static_cast<Index>(terms.size());
    const Matrix<Real> gains = gain.conjugate().lazyProduct(gain.transpose()).cast<Scalar>();
    Eigen::MatrixXd result(n * (1 + n_terms), n * (1 + n_terms));
    Matrix<Real> inner(n, n);
    for (Index j = 0; j < n_terms; ++j)
        for (Index i = 0; i <= j; ++i) {
            const Axis &a = terms[i], &b = terms[j];
            inner.setZero();
            for (const Grams<Real>& node : nodes)
                inner += node.tone.block(a.tone * n, b.tone * n, n, n)
                             .cwiseProduct(node.slot.block(a.slot * n, b.slot * n, n, n))
                             .cwiseProduct(node.link.block(a.link * n, b.link * n, n, n));
            inner = inner.cwiseProduct(gains) * Scalar(std::conj(a.weight) * b.weight);
            result.block((1 + i) * n, (1 + j) * n, n, n) = inner.real().template cast<double>();
            // The column of a gain's imaginary part is j times that of its real part.
            if (i == 0)
                result.block(0, (1 + j) * n, n, n) = inner.imag().template cast<double>();
        }
    result.topLeftCorner(n, n) = result.block(n, n, n, n);
    result.triangularView<Eigen::StrictlyLower>() = result.transpose();
    return result;
}

Eigen::MatrixXd tied(const Eigen::MatrixXd& normal, const Unknowns& unknowns)
{
    return unknowns.to_unknowns(unknowns.to_unknowns(normal).transpose());
}

} // namespace

Unknowns::Unknowns(const Sounding& sounding, const PathSet& paths) : terms_(1)
{
    for (Index axis = 0; axis < sounding.n_axes(); ++axis)
        if (sounding.axes[axis].freedom != Freedom::fixed) {
            terms_.push_back(sounding.axes[axis]);
            axes_.push_back(axis);
        }
    const Index n = paths.gain.size(), n_ue_paths = paths.n_ue_paths;
    n_parameters_ = n * static_cast<Index>(1 + terms_.size());
    // One unknown moves `count` parameters, which lie `stride` apart.
    const auto add = [&](Index first, Index count, Index stride) {
        for (Index i = 0; i < count; ++i)
            ties_.push_back({first + i * stride, n_unknowns_});
        ++n_unknowns_;
    };
    // Moving all columns is the same as moving all rows, so the strongest column stays.
    Index anchor = 0;
    if (n_ue_paths)
        paths.gain.head(n_ue_paths).cwiseAbs2().maxCoeff(&anchor);
    for (Index block = 0; block < n_parameters_; block += n) {
        const Axis& term = terms_[std::max<Index>(block / n - 1, 0)];
        if (term.freedom == Freedom::common) {
            add(block, n, 1);
            continue;
        }
        const Index row_length = std::max<Index>(n_ue_paths, 1);
        if (term.end != ue || !n_ue_paths)
            for (Index first = 0; first < n; first += row_length)
                add(block + first, row_length, 1);
        if (term.end != bs)
            for (Index column = 0; column < n_ue_paths; ++column)
                if (column != anchor || term.end == ue)
                    add(block + column, n / n_ue_paths, n_ue_paths);
        if (block == 0)
            n_gains_ = n_unknowns_;
    }
    std::sort(ties_.begin(), ties_.end(),
              [](const Tie& a, const Tie& b) { return a.parameter < b.parameter; });
}

Eigen::MatrixXd Unknowns::to_unknowns(const Eigen::MatrixXd& matrix) const
{
    Eigen::MatrixXd result = Eigen::MatrixXd::Zero(matrix.rows(), n_unknowns_);
    for (const Tie& tie : ties_)
        result.col(tie.unknown) += matrix.col(tie.parameter);
    return result;
}

Eigen::MatrixXd Unknowns::to_parameters(const Eigen::MatrixXd& matrix) const
{
    Eigen::MatrixXd result = Eigen::MatrixXd::Zero(matrix.rows(), n_parameters_);
    for (const Tie& tie : ties_)
        result.col(tie.parameter) += matrix.col(tie.unknown);
    return result;
}

void Unknowns::add_diagonal(const Eigen::VectorXd& diagonal, Eigen::MatrixXd& matrix) const
{
    for (auto tie = ties_.begin(); tie != ties_.end(); ++tie) {
        matrix(tie->unknown, tie->unknown) += diagonal[tie->parameter];
        if (tie != ties_.begin() && tie[-1].parameter == tie->parameter) {
            matrix(tie->unknown, tie[-1].unknown) += diagonal[tie->parameter];
            matrix(tie[-1].unknown, tie->unknown) += diagonal[tie->parameter];
        }
    }
}

PathSet Unknowns::moved(PathSet paths, Eigen::RowVectorXd step) const
{
    // Each hop's gain grows by the factor 1 + step. As logarithms these add, like the other ties.
    for (Index i = 0; i < n_gains_; ++i) {
        const Complex factor(1 + step[n_gains_ + i], step[i]);
        step[i] = std::arg(factor);
        step[n_gains_ + i] = std::log(std::max(std::abs(factor), 1e-9));
    }
    const Index n = paths.gain.size();
    const Eigen::MatrixXd change = to_parameters(step);
    for (Index u = 0; u < n; ++u)
        paths.gain[u] *= std::exp(Complex(change(n + u), change(u)));
    for (Index term = 1; term < static_cast<Index>(terms_.size()); ++term)
        paths.parameters.row(axis_of(term)) += change.middleCols((1 + term) * n, n);
    return paths;
}

Eigen::VectorXd Prior::of(const Eigen::VectorXcd& gains, const Unknowns& unknowns) const
{
    const Index n = gains.size();
    Eigen::VectorXd result(n * static_cast<Index>(1 + unknowns.terms().size()));
    result.head(2 * n) = gain * gains.cwiseAbs2().replicate(2, 1);
    for (Index first = 2 * n; first < result.size(); first += n) {
        const Axis& axis = unknowns.terms()[first / n - 1];
        result.segment(first, n).setConstant((axis.is_pulled ? curvatures : directions) *
                                             axis.precision / 2);
    }
    return result;
}

Eigen::MatrixXd normal_matrix(const Sounding& sounding, const Factors& factors,
                              const Eigen::VectorXcd& gain, const Unknowns& unknowns)
{
    return tied(parameter_normal(measured_grams<float>(sounding, factors), unknowns.terms(), gain),
                unknowns);
}

Eigen::MatrixXd project(const Sounding& sounding, const Factors& factors,
                        const Eigen::VectorXcd& gain, const Unknowns& unknowns,
                        const View<float>& tensor)
{
    const Index n = gain.size(), n_links = sounding.n_links();
    const std::vector<Axis>& terms = unknowns.terms();
    Matrix<double> inner = Matrix<double>::Zero(n, terms.size());
    for (Index node = 0; node < sounding.n_nodes(); ++node) {
        const Eigen::VectorXcf weight = sounding.node_weight.col(node).cast<std::complex<float>>();
        const Matrix<float> at_delay =
            product(tensor, weight.asDiagonal() * factors.tone.conjugate());
        const Matrix<float>&slot = factors.slot[node], &link = factors.link[node];
        for (Index u = 0; u < n; ++u) {
            const Matrix<float> own = slot(Eigen::all, Eigen::seq(u, Eigen::last, n)).conjugate();
            const std::array<Matrix<float>, 2> by_link{
                product(folded(at_delay, u, n_links), own),
                product(folded(at_delay, n + u, n_links), own.col(0))};
            for (Index t = 0; t < inner.cols(); ++t)
                inner(u, t) +=
                    std::conj(terms[t].weight) *
                    link.col(terms[t].link * n + u).dot(by_link[terms[t].tone].col(terms[t].slot));
        }
    }
    inner = gain.conjugate().asDiagonal() * inner;
    Eigen::MatrixXd result(1, n + inner.size());
    result.leftCols(n) = inner.col(0).imag().transpose();
    result.rightCols(inner.size()) = inner.real().reshaped(1, inner.size());
    return result;
}

std::pair<Eigen::MatrixXd, Eigen::MatrixXd>
along_axes(const Sounding& sounding, const PathSet& paths, const View<float>& tensor)
{
    const Index n = paths.gain.size(), node = sounding.n_nodes() / 2;
    const Unknowns unknowns(sounding, paths);
    const Factors factors = sounding.factors(paths.parameters, true);
    const Eigen::MatrixXd row = project(sounding, factors, paths.gain, unknowns, tensor);
    Eigen::MatrixXd inner = Eigen::MatrixXd::Zero(sounding.n_axes(), n), norm = inner;
    for (Index t = 1; t < static_cast<Index>(unknowns.terms().size()); ++t) {
        const Axis& term = unknowns.terms()[t];
        inner.row(unknowns.axis_of(t)) = row.middleCols((1 + t) * n, n);
        for (Index u = 0; u < n; ++u)
            norm(unknowns.axis_of(t), u) = std::norm(paths.gain[u]) * std::norm(term.weight) *
                                           factors.tone.col(term.tone * n + u).squaredNorm() *
                                           factors.slot[node].col(term.slot * n + u).squaredNorm() *
                                           factors.link[node].col(term.link * n + u).squaredNorm();
    }
    return {inner, norm};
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

Uncertainty uncertainty(const Sounding& sounding, const PathSet& paths, const Prior& prior,
                        const Eigen::VectorXd& tone_rate)
{
    constexpr double infinity = std::numeric_limits<double>::infinity();
    const Index n = paths.gain.size(), width = 2 + sounding.n_axes();
    const Unknowns unknowns(sounding, paths);
    const std::vector<Axis>& terms = unknowns.terms();
    const auto grams = measured_grams<double>(sounding, sounding.factors(paths.parameters, true));
    Eigen::MatrixXd normal = tied(parameter_normal(grams, terms, paths.gain), unknowns);
    unknowns.add_diagonal(prior.of(paths.gain, unknowns), normal);
    const Eigen::MatrixXd covariance = solve_damped(
        std::move(normal), 0, 0.5 * Eigen::MatrixXd::Identity(unknowns.size(), unknowns.size()));
    if (covariance.size() == 0)
        return {Eigen::MatrixXd::Constant(width, width * n, infinity), infinity};

    const Eigen::MatrixXd full =
        unknowns.to_parameters(unknowns.to_parameters(covariance).transpose());
    const auto position = [&](Index block) {
        return block < 2 ? 1 - block : 2 + unknowns.axis_of(block - 1);
    };
    Uncertainty result{Eigen::MatrixXd::Zero(width, width * n), 0};
    for (Index j = 0; j < full.cols() / n; ++j)
        for (Index i = 0; i < full.rows() / n; ++i)
            for (Index u = 0; u < n; ++u)
                result.covariance(position(i), width * u + position(j)) =
                    full(i * n + u, j * n + u);
    if (tone_rate.size()) {
        const Eigen::MatrixXd cascade = parameter_normal<float>(
            {cascade_grams(sounding, paths.parameters, tone_rate)}, terms, paths.gain);
        result.nmse =
            std::abs(full.cwiseProduct(cascade).sum() / cascade.topLeftCorner(n, n).sum());
    }
    return result;
}

} // namespace risce::likelihood
