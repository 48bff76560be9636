#include "likelihood/phaseless.h"

#include "common/cholesky.h"
#include "likelihood/coherent.h"

#include <utility>

namespace risce::likelihood
{
namespace
{

// The nuisance starts from the last point's, so it needs few steps.
constexpr int n_nuisance_steps = 2;

using Nuisance = Eigen::Map<Eigen::Vector4d>;

// The matrix of determinant 1 that whitens the columns of `errors`, under a diagonal loading of
// `added`.
Eigen::MatrixXf whitening(const Eigen::MatrixXf& errors, float added)
{
    const Index n = errors.cols();
    Eigen::MatrixXf result = Eigen::MatrixXf::Identity(n, n), columns = errors;
    Eigen::VectorXf power(n);
    for (Index j = 0; j < n; ++j) {
        for (Index i = 0; i < j; ++i) {
            const float overlap =
                columns.col(i).dot(columns.col(j)) + added * result.col(i).dot(result.col(j));
            columns.col(j) -= columns.col(i) * (overlap / power[i]);
            result.col(j) -= result.col(i) * (overlap / power[i]);
        }
        power[j] = columns.col(j).squaredNorm() + added * result.col(j).squaredNorm();
    }
    const Eigen::ArrayXf level = power.array().log();
    return result * ((level.mean() - level) / 2).exp().matrix().asDiagonal();
}

} // namespace

Bursts::Bursts(Eigen::Map<const Matrix<float>> values, Index n_links)
    : values_(values), n_links_(n_links)
{
}

void Bursts::compare(const Basis& basis, double, Point& point) const
{
    const Index n_slots = values_.rows() / n_links_;
    Eigen::Map<Matrix<double>> statics(reinterpret_cast<Complex*>(point.nuisance.data()), n_links_,
                                       values_.cols());
    const Matrix<float> paths = basis.combine(point.paths.gain);
    point.residual.resize(paths.rows(), paths.cols());
    for (Index p = 0; p < values_.cols(); ++p) {
        const Eigen::Map<const Matrix<float>> values(values_.col(p).data(), n_links_, n_slots);
        Eigen::Map<Matrix<float>> residual(&point.residual(0, p), n_links_, n_slots);
        for (int step = 0; step < n_nuisance_steps; ++step) {
            const Eigen::VectorXcf fixed = statics.col(p).cast<std::complex<float>>();
            residual = folded(paths, p, n_links_).colwise() + fixed;
            for (Index q = 0; q < n_slots; ++q) {
                const std::complex<float> match = values.col(q).dot(residual.col(q)) + 1e-20f;
                residual.col(q) = values.col(q) * (match / std::abs(match)) - residual.col(q);
            }
            const Eigen::VectorXcf mean = residual.rowwise().mean();
            statics.col(p) += mean.cast<Complex>();
            residual.colwise() -= mean;
        }
    }
    point.cost = energy(point.residual);
    point.separate_energy = point.paths.gain.squaredNorm();
}

Eigen::MatrixXd Bursts::equations(const Sounding& sounding, const Point& point,
                                  const Unknowns& unknowns) const
{
    return tensor_equations(sounding, point, unknowns, 1 - 0.5 / static_cast<double>(n_links_));
}

// One link on one tone, over the slots: its errors, and their derivatives by its nuisance.
class Magnitudes::Series
{
public:
    Series(const Magnitudes& owner, const Matrix<float>& paths, Index link, Index tone)
        : owner_(owner),
          values_(owner.values_(Eigen::seq(link, Eigen::last, owner.n_links_), tone)),
          real_(paths(Eigen::seq(link, Eigen::last, owner.n_links_), tone).real()),
          imag_(paths(Eigen::seq(link, Eigen::last, owner.n_links_), tone).imag()),
          slopes(values_.size(), n_nuisances)
    {
    }

    void compare(const Eigen::Vector4d& nuisance)
    {
        const Eigen::Vector4f at = nuisance.cast<float>();
        slopes.col(0) = at[0] + at[3] * real_;
        slopes.col(1) = at[1] + at[3] * imag_;
        error = (slopes.col(0).square() + slopes.col(1).square() + (at[2] + 1e-20f)).sqrt();
        slopes.col(2) = 1 / error;
        error = values_ - error;
        // A value at the lowest reading agrees with any field that is weaker.
        for (Index q = 0; owner_.lowest_ >= 0 && q < error.size(); ++q)
            if (values_[q] <= owner_.lowest_ && error[q] > 0)
                error[q] = slopes(q, 2) = 0;
        slopes.col(0) *= slopes.col(2);
        slopes.col(1) *= slopes.col(2);
        slopes.col(2) *= 0.5f;
        slopes.col(3) = slopes.col(0) * real_ + slopes.col(1) * imag_;
    }

    // The change of the nuisance that explains most of each column, given its products `right` with
    // the slopes. The floor stays where it `is_held`.
    Eigen::MatrixXd explaining(Eigen::MatrixXd right, bool is_held) const
    {
        Eigen::Matrix4d normal;
        for (Index j = 0; j < n_nuisances; ++j)
            for (Index i = j; i < n_nuisances; ++i)
                normal(i, j) = (slopes.col(i) * slopes.col(j)).sum();
        normal.diagonal() *= 1 + 1e-3;
        normal.diagonal() += Eigen::Vector4d(
            1e-2, 1e-2, is_held || !owner_.has_floor_ ? 1e30 : 1e-9, owner_.response_weight_);
        if (!common::solve_positive({normal.data(), n_nuisances}, {right.data(), n_nuisances},
                                    n_nuisances, right.cols()))
            right.setZero();
        return right;
    }

    // Gauss–Newton steps. One that raises the cost is cut to a third, twice at most.
    void fit(Nuisance nuisance)
    {
        const auto cost = [&](const Eigen::Vector4d& at) {
            compare(at);
            return error.square().sum() + owner_.response_weight_ * (at[3] - 1) * (at[3] - 1);
        };
        double least = cost(nuisance);
        for (int count = 0; count < n_nuisance_steps; ++count) {
            Eigen::Vector4d pull = (slopes.colwise() * error).colwise().sum().cast<double>();
            pull[3] += owner_.response_weight_ * (1 - nuisance[3]);
            Eigen::Vector4d step = explaining(pull, false);
            if (nuisance[2] + step[2] < 0) {
                step = explaining(pull, true);
                step[2] = -nuisance[2] * (pull[2] < 0);
            }
            double reached = cost(nuisance + step);
            for (int halving = 0; !(reached <= least) && halving < 2; ++halving)
                reached = cost(nuisance + (step /= 3));
            if (!(reached <= least))
                return compare(nuisance);
            nuisance += step;
            if (std::exchange(least, reached) < 1.001 * reached)
                return;
        }
    }

private:
    const Magnitudes& owner_;
    Eigen::ArrayXf values_, real_, imag_;

public:
    Eigen::ArrayXf error;
    Eigen::Array<float, Eigen::Dynamic, n_nuisances> slopes;
};

Magnitudes::Magnitudes(Eigen::Map<const Eigen::MatrixXf> values, Index n_links, float lowest,
                       bool has_floor, double response_weight, float loading)
    : values_(values), n_links_(n_links), lowest_(lowest), has_floor_(has_floor),
      response_weight_(response_weight), loading_(loading)
{
}

void Magnitudes::compare(const Basis& basis, double, Point& point) const
{
    point.kept = basis.combine(point.paths.gain);
    point.residual.resize(values_.rows(), values_.cols());
    Eigen::MatrixXf errors(values_.rows(), values_.cols());
    for (Index p = 0; p < values_.cols(); ++p)
        for (Index k = 0; k < n_links_; ++k) {
            const Nuisance nuisance(&point.nuisance[n_nuisances * (p * n_links_ + k)]);
            Series series(*this, point.kept, k, p);
            series.fit(nuisance);
            for (Index q = 0; q < series.error.size(); ++q) {
                errors(q * n_links_ + k, p) = series.error[q];
                point.residual(q * n_links_ + k, p) =
                    std::complex<float>(series.slopes(q, 0), series.slopes(q, 1)) *
                    static_cast<float>(nuisance[3]);
            }
        }
    // What the responses share belongs to the gains.
    auto responses = point.nuisance(Eigen::seq(3, Eigen::last, n_nuisances));
    if (const double shared = responses.mean(); shared > 0.1) {
        responses /= shared;
        point.paths.gain *= shared;
        point.kept *= static_cast<float>(shared);
        point.residual /= static_cast<float>(shared);
    }
    if (loading_ > 0) {
        const float added = loading_ * errors.squaredNorm() / errors.cols() + 1e-20f;
        point.whitening = whitening(errors, added);
        errors = errors.lazyProduct(point.whitening).eval();
        point.cost = errors.squaredNorm() + added * point.whitening.squaredNorm();
        errors = errors.lazyProduct(point.whitening.transpose()).eval();
    } else {
        point.cost = errors.cast<double>().squaredNorm();
    }
    point.residual.array() *= errors.array();
    point.separate_energy = point.paths.gain.squaredNorm();
}

Eigen::MatrixXd Magnitudes::equations(const Sounding& sounding, const Point& point,
                                      const Unknowns& unknowns) const
{
    // Over many links the field's phases are as good as random, and show half of any change.
    if (n_links_ > 1)
        return tensor_equations(sounding, point, unknowns, 0.5);

    // Otherwise the Jacobian is small enough to form: slots × unknowns on each tone, with the
    // errors as a last column.
    const Index n = point.paths.gain.size(), n_slots = values_.rows(), n_tones = values_.cols();
    const Index width = unknowns.size() + 1;
    const std::vector<Axis>& terms = unknowns.terms();
    const Factors& factors = point.factors;
    Eigen::MatrixXf rows(n_slots * width, n_tones);
    Eigen::MatrixXd by_parameter(n_slots, n * static_cast<Index>(1 + terms.size()));
    for (Index p = 0; p < n_tones; ++p) {
        const Eigen::Vector4d nuisance = point.nuisance.segment<n_nuisances>(n_nuisances * p);
        Series series(*this, point.kept, 0, p);
        series.compare(nuisance);
        Eigen::VectorXcf along(n_slots), change;
        along.real() = series.slopes.col(0) * static_cast<float>(nuisance[3]);
        along.imag() = series.slopes.col(1) * static_cast<float>(-nuisance[3]);
        const Index node = sounding.nearest_node[p];
        for (Index t = 0; t < static_cast<Index>(terms.size()); ++t)
            for (Index u = 0; u < n; ++u) {
                const Axis& term = terms[t];
                change =
                    factors.slot[node].col(term.slot * n + u).cwiseProduct(along) *
                    (std::complex<float>(point.paths.gain[u]) * term.weight *
                     factors.tone(p, term.tone * n + u) * factors.link[node](0, term.link * n + u));
                by_parameter.col((1 + t) * n + u) = change.real().cast<double>();
                if (t == 0)
                    by_parameter.col(u) = -change.imag().cast<double>();
            }
        Eigen::Map<Eigen::MatrixXf> tone(&rows(0, p), n_slots, width);
        auto jacobian = tone.leftCols(width - 1);
        jacobian = unknowns.to_unknowns(by_parameter).cast<float>();
        // The nuisance follows the paths, and takes up a share of each change (Kaufman, 1975).
        const Eigen::MatrixXf products = series.slopes.matrix().transpose().lazyProduct(jacobian);
        const Eigen::MatrixXf taken =
            series.explaining(products.cast<double>(), nuisance[2] <= 0).cast<float>();
        jacobian -= series.slopes.matrix().lazyProduct(taken);
        tone.rightCols(1) = series.error;
    }
    if (loading_ > 0)
        rows = rows.lazyProduct(point.whitening).eval();
    Eigen::MatrixXf total = Eigen::MatrixXf::Zero(width, width);
    for (Index p = 0; p < n_tones; ++p)
        for (Index j = 0; j < width; ++j)
            for (Index i = 0; i <= j; ++i)
                total(i, j) += rows.col(p)
                                   .segment(i * n_slots, n_slots)
                                   .dot(rows.col(p).segment(j * n_slots, n_slots));
    total.triangularView<Eigen::StrictlyLower>() = total.transpose();
    return total.topRows(width - 1).cast<double>();
}

} // namespace risce::likelihood
