#include "likelihood/coherent.h"

#include "common/cholesky.h"

namespace risce::likelihood
{
namespace
{

// Scales the gains by least squares, with one factor for each of `n_groups`. Path u is in the group
// (u / `run`) % `n_groups`.
void rescale(Eigen::VectorXcd& gain, const Matrix<double>& gram,
             const Eigen::VectorXcd& correlation, double ridge, Index run, Index n_groups)
{
    Matrix<double> normal = Matrix<double>::Zero(n_groups, n_groups);
    Eigen::VectorXcd scale = Eigen::VectorXcd::Zero(n_groups);
    Indices group(gain.size());
    for (Index u = 0; u < gain.size(); ++u)
        group[u] = u / run % n_groups;
    for (Index v = 0; v < gain.size(); ++v) {
        for (Index u = 0; u < gain.size(); ++u)
            normal(group[u], group[v]) += std::conj(gain[u]) * gram(u, v) * gain[v];
        // The second term stays above the rounding of the Gram matrix.
        normal(group[v], group[v]) += (ridge + 2e-7 * gram(v, v).real()) * std::norm(gain[v]);
        scale[group[v]] += std::conj(gain[v]) * correlation[v];
    }
    if (!common::solve_positive({normal.data(), n_groups}, {scale.data(), n_groups}, n_groups, 1) ||
        !scale.allFinite())
        return;
    // A gain of exactly zero could never be scaled up again.
    for (Index u = 0; u < gain.size(); ++u)
        gain[u] *= scale[group[u]] == 0.0 ? 1e-9 : scale[group[u]];
}

void subtract_mean_over_slots(Matrix<float>& tensor, Index n_links)
{
    for (Index p = 0; p < tensor.cols(); ++p) {
        Eigen::Map<Matrix<float>> tone(&tensor(0, p), n_links, tensor.rows() / n_links);
        tone.colwise() -= tone.rowwise().mean().eval();
    }
}

} // namespace

Coherent::Coherent(Eigen::Map<const Matrix<float>> tensor, Index n_links, Eigen::VectorXd time,
                   bool remove_mean)
    : tensor_(tensor), n_links_(n_links), time_(std::move(time)), remove_mean_(remove_mean)
{
}

void Coherent::compare(const Basis& basis, double ridge, Point& point) const
{
    if (time_.size()) {
        point.residual = phasor(-point.nuisance[0] * time_).col(0).asDiagonal() * tensor_;
        const Eigen::VectorXcf slope = time_.cast<float>() * std::complex<float>(0, -1);
        point.kept = slope.asDiagonal() * point.residual;
        if (remove_mean_) {
            subtract_mean_over_slots(point.residual, n_links_);
            subtract_mean_over_slots(point.kept, n_links_);
        }
    }
    const View<float> target = time_.size() ? View<float>(point.residual) : View<float>(tensor_);
    const Matrix<double> gram = basis.gram();
    const Eigen::VectorXcd correlation = basis.correlate(target);
    Eigen::VectorXcd& gain = point.paths.gain;
    if (const Index n_columns = point.paths.n_ue_paths) {
        // A product is linear in each hop's gains, but not in both.
        for (int sweep = 0; sweep < 3; ++sweep) {
            rescale(gain, gram, correlation, ridge, 1, n_columns);
            rescale(gain, gram, correlation, ridge, n_columns, gain.size() / n_columns);
        }
    } else {
        rescale(gain, gram, correlation, ridge, 1, gain.size());
    }
    Matrix<float> residual = basis.combine(-gain);
    residual += target;
    point.residual = std::move(residual);
    point.cost = energy(point.residual);
    point.separate_energy = gram.diagonal().real().dot(gain.cwiseAbs2());
}

Eigen::MatrixXd Coherent::equations(const Sounding& sounding, const Point& point,
                                    const Unknowns& unknowns) const
{
    const Index n = unknowns.size();
    Eigen::MatrixXd result = tensor_equations(sounding, point, unknowns, 1, time_.size() > 0);
    if (time_.size()) {
        result.row(n).head(n) = -unknowns.to_unknowns(
            project(sounding, point.factors, point.paths.gain, unknowns, point.kept));
        result.col(n).head(n) = result.row(n).head(n).transpose().eval();
        result(n, n) = energy(point.kept);
        result(n, n + 1) = -point.kept.reshaped().dot(point.residual.reshaped()).real();
    }
    return result;
}

Eigen::MatrixXd tensor_equations(const Sounding& sounding, const Point& point,
                                 const Unknowns& unknowns, double share, Index n_further)
{
    const Index n = unknowns.size();
    const Eigen::VectorXcd& gain = point.paths.gain;
    Eigen::MatrixXd result(n + n_further, n + n_further + 1);
    result.topLeftCorner(n, n) = share * normal_matrix(sounding, point.factors, gain, unknowns);
    result.topRightCorner(n, 1) =
        unknowns.to_unknowns(project(sounding, point.factors, gain, unknowns, point.residual))
            .transpose();
    return result;
}

} // namespace risce::likelihood
