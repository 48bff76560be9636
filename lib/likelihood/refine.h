// Levenberg–Marquardt on all paths together, for noise of unknown variance.
#pragma once

#include "likelihood/information.h"

namespace risce::likelihood
{

// The objective, in nats, is  n_samples · log(cost + floor) + Σ|gain|² / ‖y‖²,  where the cost is
// the squared residual. The second term keeps pairs of paths from cancelling with huge gains.
struct Settings {
    double n_samples;
    double floor;
    double tolerance; // stop once a step promises fewer nats than this
    int max_steps;
};

// A carrier offset that is fitted with the paths: the tensor is turned back by exp(−j·rate·time),
// and then loses its mean over the slots if `remove_mean`. Without times the tensor is used as is.
struct Drift {
    Eigen::VectorXd time; // links · slots
    bool remove_mean = false;
    double rate = 0;
};

struct Refined {
    PathSet paths;
    double rate;
    Matrix<double> residual;
    double cost, objective;
    double separate_energy; // of the paths' tensors, each on its own
    double rate_variance;   // 0 where no offset is fitted
    double nats_left;       // about what further steps would gain, or infinity if that is not known
    Grams grams;            // at the paths, or a negligible step from them
    Factors factors;        // at the paths, and perhaps followed by their derivatives
};

// Least squares of the gains, from the paths' Gram matrix and their correlations with the tensor.
// In a product it is for one hop and then for the other, and has to be repeated.
void sweep_gains(Eigen::VectorXcd& gain, Index n_ue_paths, const Matrix<double>& gram,
                 const Eigen::VectorXcd& correlation, double ridge);

// The gains are solved for first, so a start needs only their ratios within rows and columns.
Refined refine(const Sounding& sounding, const View<double>& y, const PathSet& start,
               const Drift& drift, const Settings& settings);

} // namespace risce::likelihood
