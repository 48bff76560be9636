#include "likelihood/solver.h"

#include <algorithm>
#include <limits>

namespace risce::likelihood
{
namespace
{

// The least damping stays above the rounding of a normal matrix in single precision.
constexpr double first_damping = 1e-4, least_damping = 1e-6, most_damping = 1e3;

class Solver
{
public:
    Solver(const Sounding& sounding, const Measurement& measurement, const PathSet& start,
           const Settings& settings)
        : sounding_(sounding), measurement_(measurement), settings_(settings),
          unknowns_(sounding, start)
    {
    }

    Point evaluate(PathSet paths, Eigen::VectorXd nuisance, double ridge) const
    {
        Point point;
        point.factors = sounding_.factors(paths.parameters, settings_.max_steps > 0);
        const Basis basis(sounding_, paths.parameters, point.factors);
        point.paths = std::move(paths);
        point.nuisance = std::move(nuisance);
        measurement_.compare(basis, ridge, point);
        return point;
    }

    Point after(const Point& point, const Eigen::VectorXd& step) const
    {
        const Index n_further = step.size() - unknowns_.size();
        Eigen::VectorXd nuisance = point.nuisance;
        nuisance.head(n_further) += step.tail(n_further);
        return evaluate(unknowns_.moved(point.paths, step.head(unknowns_.size())), nuisance,
                        noise_var(point));
    }

    double noise_var(const Point& point) const
    {
        return (point.cost + settings_.floor) / settings_.n_samples;
    }

    double objective(const Point& point, double stiffness) const
    {
        double curvatures = 0;
        for (Index a = 0; a < sounding_.n_axes(); ++a)
            if (const Axis& axis = sounding_.axes[a]; axis.is_pulled)
                curvatures += axis.precision * point.paths.parameters.row(a).squaredNorm() / 2;
        return settings_.n_samples * std::log(point.cost + settings_.floor) +
               point.paths.gain.squaredNorm() + stiffness * curvatures;
    }

    // `Measurement::equations` with the priors.
    Eigen::MatrixXd equations(const Point& point, double stiffness) const
    {
        const double noise = noise_var(point);
        const Index n = point.paths.gain.size(), size = unknowns_.size();
        const Eigen::VectorXd precision =
            Prior{noise, noise, stiffness * noise}.of(point.paths.gain, unknowns_);
        Eigen::RowVectorXd away = Eigen::RowVectorXd::Zero(precision.size());
        away.segment(n, n).setOnes();
        for (Index first = 2 * n; first < away.size(); first += n)
            if (unknowns_.terms()[first / n - 1].is_pulled)
                away.segment(first, n) =
                    point.paths.parameters.row(unknowns_.axis_of(first / n - 1));
        Eigen::MatrixXd result = measurement_.equations(sounding_, point, unknowns_);
        unknowns_.add_diagonal(precision, result);
        result.diagonal().tail(result.rows() - size).array() += noise;
        result.topRightCorner(size, 1) -=
            unknowns_.to_unknowns(away.cwiseProduct(precision.transpose())).transpose();
        return result;
    }

    Index n_unknowns() const { return unknowns_.size(); }

private:
    const Sounding& sounding_;
    const Measurement& measurement_;
    const Settings& settings_;
    Unknowns unknowns_;
};

// Beside missing paths, a step that is small against them and against the weakest path is wasted.
bool is_slight(double promise, const Point& point)
{
    const Eigen::ArrayXd powers = point.paths.gain.cwiseAbs2();
    const double weakest = point.separate_energy * powers.minCoeff() / powers.sum();
    return promise < std::min(point.cost * point.cost, weakest) / 20;
}

} // namespace

Refined refine(const Sounding& sounding, const Measurement& measurement, PathSet start,
               Eigen::VectorXd nuisance, const Settings& settings)
{
    const Solver solver(sounding, measurement, start, settings);
    const double ridge = (1e-2 + settings.floor) / settings.n_samples;
    Point point = solver.evaluate(std::move(start), std::move(nuisance), ridge);
    // Missing paths fill few dimensions of the tensor. Against them, unlike against noise, only a
    // stiff prior keeps a wave from bending until it fits anything.
    const double per_slot = static_cast<double>(sounding.n_tones() * sounding.n_links());
    const double stiffness = std::max(settings.is_partial * point.cost * per_slot / 4, 1.0);

    Eigen::MatrixXd equations;
    double damping = first_damping, nats_left = std::numeric_limits<double>::infinity();
    int n_evaluations = 1;
    while (n_evaluations <= settings.max_steps && damping < most_damping) {
        if (equations.size() == 0)
            equations = solver.equations(point, stiffness);
        const Index size = equations.rows();
        const Eigen::MatrixXd step =
            solve_damped(equations.leftCols(size), damping, equations.col(size));
        if (step.size() == 0) {
            damping *= 100;
            continue;
        }
        const double promise = step.col(0).dot(equations.col(size));
        const double nats = promise / solver.noise_var(point);
        if (nats < settings.tolerance || (settings.is_partial && is_slight(promise, point))) {
            if (stiffness == 1 && damping <= first_damping)
                nats_left = nats;
            break;
        }
        Point trial = solver.after(point, step.col(0));
        ++n_evaluations;
        if (solver.objective(trial, stiffness) < solver.objective(point, stiffness)) {
            point = std::move(trial);
            equations.resize(0, 0);
            damping = std::max(damping / 10, least_damping);
        } else {
            damping = std::max(10 * damping, 1e-2);
        }
    }

    double variance = 0;
    if (const Index size = equations.rows(); size > solver.n_unknowns()) {
        const Eigen::MatrixXd column =
            solve_damped(equations.leftCols(size), 0, Eigen::VectorXd::Unit(size, size - 1));
        variance = column.size() ? solver.noise_var(point) / 2 * column(size - 1)
                                 : std::numeric_limits<double>::infinity();
    }
    const double objective = solver.objective(point, 1);
    return {std::move(point), objective, nats_left, variance, n_evaluations};
}

} // namespace risce::likelihood
