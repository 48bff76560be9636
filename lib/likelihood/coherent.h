// A measurement that has kept its phases: the paths' tensor plus noise.
#pragma once

#include "likelihood/solver.h"

namespace risce::likelihood
{

// With `time` [links · slots], the nuisance is a carrier offset: the tensor is turned back by
// exp(−j · offset · time), and then loses its mean over the slots if `remove_mean`.
class Coherent : public Measurement
{
public:
    Coherent(Eigen::Map<const Matrix<float>> tensor, Index n_links, Eigen::VectorXd time,
             bool remove_mean);

    // The gains are solved for, so a start needs only their ratios within rows and columns.
    void compare(const Basis& basis, double ridge, Point& point) const override;
    Eigen::MatrixXd equations(const Sounding& sounding, const Point& point,
                              const Unknowns& unknowns) const override;

private:
    Eigen::Map<const Matrix<float>> tensor_;
    Index n_links_;
    Eigen::VectorXd time_;
    bool remove_mean_;
};

// [JᴴJ · share, Jᴴ · residual], of a measurement that shows this `share` of a change of the tensor.
// The rows and columns of `n_further` unknowns are left for the caller to fill.
Eigen::MatrixXd tensor_equations(const Sounding& sounding, const Point& point,
                                 const Unknowns& unknowns, double share, Index n_further = 0);

} // namespace risce::likelihood
