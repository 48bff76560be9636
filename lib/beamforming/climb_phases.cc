#include "climb.h"

#include <deque>

namespace risce::beamforming
{
namespace
{

using Eigen::VectorXd;

constexpr std::size_t remembered_steps = 8;
constexpr int max_backtracks = 12;

// A pattern, with the rate and its derivatives by each element's phase.
struct Point {
    Vector pattern;
    double rate;
    VectorXd gradient;
    VectorXd curvature;

    Point(const Link& link, const Surface& surface, Vector at) : pattern(std::move(at))
    {
        Vector slope;
        rate = link.rate(surface.gains(pattern), slope);
        const Vector pull = surface.per_element(slope).cwiseProduct(pattern);
        gradient = -pull.imag();
        // Near a maximum the Hessian is −diag|pull| plus a term of rank 2U at most, which leaves
        // the quasi-Newton updates little to learn. The floor restrains elements with no pull.
        curvature = pull.cwiseAbs2().cwiseSqrt();
        curvature.array() += 0.1 * curvature.mean() + 1e-280;
    }
};

// Limited-memory BFGS.
class InverseHessian
{
public:
    void learn(VectorXd step, VectorXd gradient_drop)
    {
        const double product = step.dot(gradient_drop);
        if (product <= 1e-8 * step.norm() * gradient_drop.norm())
            return;
        if (pairs_.size() == remembered_steps)
            pairs_.pop_back();
        pairs_.push_front({std::move(step), std::move(gradient_drop), product});
    }

    VectorXd direction(const Point& point) const
    {
        VectorXd result = point.gradient;
        double share[remembered_steps];
        for (std::size_t i = 0; i < pairs_.size(); ++i) {
            share[i] = pairs_[i].step.dot(result) / pairs_[i].product;
            result -= share[i] * pairs_[i].drop;
        }
        result.array() /= point.curvature.array();
        for (std::size_t i = pairs_.size(); i-- > 0;)
            result += (share[i] - pairs_[i].drop.dot(result) / pairs_[i].product) * pairs_[i].step;
        return result;
    }

private:
    struct Pair {
        VectorXd step, drop;
        double product;
    };
    std::deque<Pair> pairs_; // Newest first.
};

// Turns each element by about `angle`. The Cayley transform keeps the modulus and needs no sine.
Vector turned(const Vector& pattern, const VectorXd& angle)
{
    Vector result(pattern.size());
    for (Index m = 0; m < pattern.size(); ++m) {
        const double scale = 1 / (1 + 0.25 * angle[m] * angle[m]);
        result[m] = pattern[m] * Complex(2 * scale - 1, angle[m] * scale);
    }
    return result;
}

} // namespace

double climb_phases(const Link& link, const Surface& surface, Vector& pattern, int max_steps,
                    double tolerance)
{
    const Vector any_phase;
    for (Complex& element : pattern)
        element = aligned_state(element, any_phase);
    Point here(link, surface, pattern);
    InverseHessian inverse_hessian;
    bool moved = true;
    for (int n_steps = 0; moved && n_steps < max_steps; ++n_steps) {
        VectorXd step = inverse_hessian.direction(here);
        if (!(step.dot(here.gradient) > tolerance * here.rate))
            break;
        moved = false;
        for (int attempt = 0; !moved && attempt < max_backtracks; ++attempt) {
            Point next(link, surface, turned(here.pattern, step));
            moved = next.rate > here.rate;
            if (moved) {
                inverse_hessian.learn(step, here.gradient - next.gradient);
                here = std::move(next);
            }
            step *= 0.3;
        }
    }
    pattern = here.pattern;
    return here.rate;
}

} // namespace risce::beamforming
