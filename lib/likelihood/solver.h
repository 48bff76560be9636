// Levenberg–Marquardt on all paths together, for any kind of measurement in noise of unknown power.
#pragma once

#include "likelihood/information.h"

namespace risce::likelihood
{

// Paths, and how a measurement compares with them.
struct Point {
    PathSet paths;
    Eigen::VectorXd nuisance; // what else the measurement has unknown
    Factors factors;
    // The direction in which the paths' tensor would have to change, and the squared error.
    Matrix<float> residual;
    double cost = 0;
    double separate_energy = 0; // of the paths' tensors, each on its own
    // What the measurement keeps from `compare` for `equations`.
    Matrix<float> kept;
    Eigen::MatrixXf whitening;
};

class Measurement
{
public:
    virtual ~Measurement() = default;

    // Fills in `point` from its paths, factors and nuisance. It may solve for the gains, with
    // `ridge` as the weight of their prior, and for the nuisance.
    virtual void compare(const Basis& basis, double ridge, Point& point) const = 0;
    // The normal matrix, and the gradient as its last column. Unknowns past `unknowns` are the
    // first entries of the nuisance.
    virtual Eigen::MatrixXd equations(const Sounding& sounding, const Point& point,
                                      const Unknowns& unknowns) const = 0;
};

// The objective, in nats, is  n_samples · log(cost + floor) + Σ|gain|² + the prior of the
// curvatures and couplings. The second term keeps pairs of paths from cancelling with huge gains:
// the measurement is scaled so that the paths have an energy of about 1.
struct Settings {
    double n_samples;
    double floor;
    double tolerance; // Stop once a step promises fewer nats than this.
    int max_steps;
    bool is_partial; // Further paths may be missing, so the residual need not be noise.
};

struct Refined {
    Point point;
    double objective;
    double nats_left;         // what a further step promised, or infinity if that is not known
    double nuisance_variance; // of the last unknown, where that is part of the nuisance
    int n_evaluations;
};

Refined refine(const Sounding& sounding, const Measurement& measurement, PathSet start,
               Eigen::VectorXd nuisance, const Settings& settings);

} // namespace risce::likelihood
