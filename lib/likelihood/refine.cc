#include "likelihood/refine.h"

#include "common/cholesky.h"

#include <algorithm>
#include <limits>

namespace risce::likelihood
{
namespace
{

constexpr double first_damping = 1e-4, least_damping = 1e-9, most_damping = 1e4;
// Relative error of a cost that is found from Gram matrices.
constexpr double rounding = 4e-15;
// A gain of exactly zero could never be scaled up again.
constexpr double least_scale = 1e-9;

// ⟨term of path u, tensor⟩ at unit gains, as paths × terms.
Matrix<double> correlate(const Factors& factors, const View<double>& tensor)
{
    const Index n = factors.tone.cols() / 2, n_links = factors.link.rows();
    const Matrix<double> over_tones = product(tensor, factors.tone.conjugate());
    Matrix<double> result(n, n_terms), slot(factors.slot.rows(), 3);
    for (Index u = 0; u < n; ++u) {
        for (Index block = 0; block < 3; ++block)
            slot.col(block) = factors.slot.col(block * n + u).conjugate();
        const std::array<Matrix<double>, 2> over_slots{
            product(folded(over_tones, u, n_links), slot),
            product(folded(over_tones, n + u, n_links), slot.col(0))};
        for (Index term = 0; term < n_terms; ++term)
            result(u, term) = factors.link.col(link_block[term] * n + u)
                                  .dot(over_slots[tone_block[term]].col(slot_block[term]));
    }
    return result;
}

// Re(Jᴴ·tensor) as a row, from the tensor's correlations with the terms.
Eigen::MatrixXd project(const Matrix<double>& correlation, const Eigen::VectorXcd& gain)
{
    Eigen::MatrixXd result(1, n_parameters * gain.size());
    for (Index u = 0; u < gain.size(); ++u) {
        for (Index term = 0; term < n_terms; ++term)
            result(n_parameters * u + term + 1) =
                (std::conj(gain[u]) * correlation(u, term)).real();
        result(n_parameters * u) = result(n_parameters * u + 1);
        result(n_parameters * u + 1) = (std::conj(gain[u]) * correlation(u, 0)).imag();
    }
    return result;
}

// Scales each group's gains by the factor that fits best. `group` maps a path to its group.
template <typename Group>
void rescale(Eigen::VectorXcd& gain, const Matrix<double>& gram,
             const Eigen::VectorXcd& correlation, double ridge, Index n_groups, Group group)
{
    Matrix<double> normal = Matrix<double>::Zero(n_groups, n_groups);
    Eigen::VectorXcd right = Eigen::VectorXcd::Zero(n_groups);
    std::vector<Index> of(gain.size());
    for (Index u = 0; u < gain.size(); ++u)
        of[u] = group(u);
    for (Index v = 0; v < gain.size(); ++v) {
        for (Index u = 0; u < gain.size(); ++u)
            normal(of[u], of[v]) += std::conj(gain[u]) * gram(u, v) * gain[v];
        normal(of[v], of[v]) += ridge * std::norm(gain[v]);
        right[of[v]] += std::conj(gain[v]) * correlation[v];
    }
    Eigen::VectorXcd scale = right;
    if (!common::solve_positive({normal.data(), n_groups}, {scale.data(), n_groups}, n_groups, 1) ||
        !scale.allFinite())
        return;
    for (Index u = 0; u < gain.size(); ++u)
        gain[u] *= scale[of[u]] == 0.0 ? least_scale : scale[of[u]];
}

// The fit at one geometry and carrier offset, with the gains solved for.
class Point
{
public:
    Point(const Sounding& sounding, const View<double>& y, PathSet start, double rate,
          const Drift& drift, const Settings& settings, double y_energy)
        : paths(std::move(start)), rate(rate), factors(sounding.factors(paths.geometry, true)),
          grams(Grams::of(factors)), energy(y_energy)
    {
        if (drift.time.size())
            turn_back(y, drift, sounding.n_links());
        correlation = correlate(factors, drift.time.size() ? View<double>(turned) : y);
        solve_gains(settings);
    }

    // The normal matrix and, as its last column, the gradient. The offset is the last unknown.
    Eigen::MatrixXd equations(const Ties& ties) const
    {
        const Index n = ties.size(), size = n + (turned.size() ? 1 : 0);
        Matrix<double> with_residual = correlation;
        for (Index term = 0; term < n_terms; ++term)
            with_residual.col(term) -= product(grams.with_paths(term), paths.gain);
        with_residual.col(0) -= ridge() * paths.gain;

        Eigen::MatrixXd result(size, size + 1);
        result.topLeftCorner(n, n) = normal_matrix(grams, paths.gain, ties, {ridge(), noise_var});
        result.col(size).head(n) = ties.to_unknowns(project(with_residual, paths.gain)).transpose();
        if (turned.size()) {
            const Matrix<double> with_slope = correlate(factors, slope);
            result.row(n).head(n) = -ties.to_unknowns(project(with_slope, paths.gain));
            result.col(n).head(n) = result.row(n).head(n).transpose().eval();
            result(n, n) = likelihood::energy(slope) + noise_var;
            result(n, size) = paths.gain.dot(with_slope.col(0)).real() -
                              slope.cwiseProduct(turned.conjugate()).sum().real();
        }
        return result;
    }

    PathSet paths;
    double rate;
    Factors factors;
    Grams grams;
    Matrix<double> turned, slope; // the tensor without its offset, and its derivative by `rate`
    Matrix<double> correlation;
    double energy, noise_var = 0, objective = 0;

private:
    double ridge() const { return noise_var / energy; }

    void turn_back(const View<double>& y, const Drift& drift, Index n_links)
    {
        const Eigen::VectorXcd turn =
            drift.time.unaryExpr([&](double time) { return std::polar(1.0, -rate * time); });
        turned = turn.asDiagonal() * y;
        slope = (Complex(0, -1) * drift.time).asDiagonal() * turned;
        if (drift.remove_mean)
            for (Matrix<double>* tensor : {&turned, &slope})
                for (Index p = 0; p < y.cols(); ++p) {
                    Eigen::Map<Matrix<double>> tone(&(*tensor)(0, p), n_links, y.rows() / n_links);
                    tone.colwise() -= tone.rowwise().mean().eval();
                }
        energy = likelihood::energy(turned);
    }

    void solve_gains(const Settings& settings)
    {
        const Matrix<double> gram = grams.with_paths(0);
        const Eigen::VectorXcd with_paths = correlation.col(0);
        Eigen::VectorXcd& gain = paths.gain;
        const auto update_noise = [&] {
            const double explained = gain.dot(2 * with_paths - product(gram, gain)).real();
            noise_var = (std::max(energy - explained, 0.0) + settings.floor) / settings.n_samples;
        };
        update_noise();
        noise_var = std::min(noise_var, energy / settings.n_samples);
        for (int sweep = 0; sweep < 2; ++sweep) {
            sweep_gains(gain, paths.n_ue_paths, gram, with_paths, ridge());
            update_noise();
        }
        objective = settings.n_samples * std::log(noise_var) + gain.squaredNorm() / energy;
    }
};

PathSet moved(PathSet paths, const Ties& ties, const Eigen::MatrixXd& step)
{
    const Eigen::MatrixXd change = ties.to_parameters(step.topRows(ties.size()).transpose());
    for (Index u = 0; u < paths.gain.size(); ++u) {
        const double* own = &change(n_parameters * u);
        paths.geometry.col(u) += Eigen::Map<const Eigen::Matrix<double, n_axes, 1>>(own + 2);
        // An exponential keeps the gains a product.
        paths.gain[u] *= std::exp(Complex(own[0], own[1]));
    }
    return paths;
}

// The gains' part of a step matters only as a start for solving them, and must not overflow.
bool is_tame(const PathSet& next, const PathSet& last)
{
    const Eigen::ArrayXd growth = next.gain.cwiseAbs2().array() / last.gain.cwiseAbs2().array();
    return (growth < 1e2).all() && (growth > 1e-2).all();
}

// About the nats that are left to gain after the step from `point` to `next`, which is exact to
// first order. A path that changes by a share s of its energy E is off by s²·E, and the noise bends
// the likelihood by a few times s.
double left_after(const Point& point, const PathSet& next, double noise_var)
{
    const Index n = next.gain.size();
    const Grams& grams = point.grams;
    double left = 0;
    for (Index u = 0; u < n; ++u) {
        const auto energy_of = [&](Index term) {
            const auto own = [&](const Matrix<double>& gram, Index block) {
                return gram(block * n + u, block * n + u).real();
            };
            return own(grams.slot, slot_block[term]) * own(grams.link, link_block[term]) *
                   own(grams.tone, tone_block[term]);
        };
        double share = std::norm(next.gain[u] / point.paths.gain[u] - 1.0);
        for (Index axis = 0; axis < n_axes; ++axis) {
            const double step = next.geometry(axis, u) - point.paths.geometry(axis, u);
            share += step * step * energy_of(1 + axis) / energy_of(0);
        }
        left += share * (share * std::norm(next.gain[u]) * energy_of(0) / noise_var + 2);
    }
    return left;
}

// `equations` are the point's, or empty if they have not been formed yet.
double rate_variance(const Point& point, const Ties& ties, Eigen::MatrixXd equations)
{
    if (equations.size() == 0)
        equations = point.equations(ties);
    const Index size = equations.rows();
    const Eigen::MatrixXd column =
        solve_damped(equations.leftCols(size), 0, Eigen::VectorXd::Unit(size, size - 1));
    return column.size() ? 0.5 * point.noise_var * column(size - 1)
                         : std::numeric_limits<double>::infinity();
}

} // namespace

void sweep_gains(Eigen::VectorXcd& gain, Index n_ue_paths, const Matrix<double>& gram,
                 const Eigen::VectorXcd& correlation, double ridge)
{
    const Index n = gain.size(), n_columns = n_ue_paths ? n_ue_paths : n;
    rescale(gain, gram, correlation, ridge, n_columns, [=](Index u) { return u % n_columns; });
    if (n_ue_paths)
        rescale(gain, gram, correlation, ridge, n / n_columns,
                [=](Index u) { return u / n_columns; });
}

Refined refine(const Sounding& sounding, const View<double>& y, const PathSet& start,
               const Drift& drift, const Settings& settings)
{
    const double y_energy = energy(y);
    const Ties ties(start, sounding.visible);
    Point point(sounding, y, start, drift.rate, drift, settings, y_energy);
    Eigen::MatrixXd equations;
    double damping = first_damping, nats_left = std::numeric_limits<double>::infinity();
    for (int count = 0; count < settings.max_steps && damping < most_damping; ++count) {
        if (equations.size() == 0)
            equations = point.equations(ties);
        const Index size = equations.rows();
        const Eigen::MatrixXd step =
            solve_damped(equations.leftCols(size), damping, equations.col(size));
        if (step.size() == 0) {
            damping *= 100;
            continue;
        }
        const double promise = step.col(0).dot(equations.col(size));
        if (promise < settings.tolerance * point.noise_var) {
            if (damping <= first_damping)
                nats_left = promise / point.noise_var;
            break;
        }
        PathSet paths = moved(point.paths, ties, step);
        const double noise_var = std::max(point.noise_var - promise / settings.n_samples,
                                          settings.floor / settings.n_samples);
        if (!is_tame(paths, point.paths)) {
            paths.gain = point.paths.gain;
        } else if (const double left =
                       left_after(point, paths, noise_var) + damping * promise / noise_var;
                   !drift.time.size() && damping <= first_damping && left < settings.tolerance) {
            nats_left = left;
            // The last step needs no derivatives, and no pass over the tensor to check it.
            point.factors = sounding.factors(paths.geometry, false);
            point.paths = std::move(paths);
            break;
        }
        const double rate = point.rate + (size > ties.size() ? step(size - 1) : 0);
        Point trial(sounding, y, std::move(paths), rate, drift, settings, y_energy);
        if (trial.objective < point.objective + rounding * point.energy / point.noise_var) {
            point = std::move(trial);
            equations.resize(0, 0);
            damping = std::max(damping / 10, least_damping);
        } else {
            damping = std::max(10 * damping, 1e-2);
        }
    }
    Matrix<double> residual = synthesise(point.factors, -point.paths.gain);
    residual += drift.time.size() ? View<double>(point.turned) : y;
    const double cost = energy(residual);
    const double objective = settings.n_samples * std::log(cost + settings.floor) +
                             point.paths.gain.squaredNorm() / point.energy;
    const double separate =
        point.grams.with_paths(0).diagonal().real().dot(point.paths.gain.cwiseAbs2());
    const double variance = drift.time.size() ? rate_variance(point, ties, equations) : 0;
    return {std::move(point.paths),
            point.rate,
            std::move(residual),
            cost,
            objective,
            separate,
            variance,
            nats_left,
            std::move(point.grams),
            std::move(point.factors)};
}

} // namespace risce::likelihood
