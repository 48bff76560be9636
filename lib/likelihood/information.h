// The normal matrix Re(JᴴJ) of a set of paths, which is also their Fisher information.
//
// Each column of the Jacobian J is a rank-one tensor at each node, so JᴴJ is a sum of element-wise
// products of three small Gram matrices, and J is never formed.
#pragma once

#include "likelihood/sounding.h"

namespace risce::likelihood
{

// The unknowns of a fit.
//
// A path has a complex term for its gain and one for each axis that is not fixed. Its real
// parameters are the imaginary part of a relative change of its gain, and then the real part of
// each term. They come in blocks of one for each path. Each moves by the sum of at most two
// unknowns.
class Unknowns
{
public:
    Unknowns(const Sounding& sounding, const PathSet& paths);

    Index size() const { return n_unknowns_; }
    const std::vector<Axis>& terms() const { return terms_; }
    // The row of `PathSet::parameters` that a term after the first moves.
    Index axis_of(Index term) const { return axes_[term - 1]; }
    // matrix · T and matrix · Tᵀ, where T is the Jacobian of the parameters by the unknowns.
    Eigen::MatrixXd to_unknowns(const Eigen::MatrixXd& matrix) const;
    Eigen::MatrixXd to_parameters(const Eigen::MatrixXd& matrix) const;
    // Adds Tᵀ · diag(`diagonal`) · T to the top left of `matrix`.
    void add_diagonal(const Eigen::VectorXd& diagonal, Eigen::MatrixXd& matrix) const;
    // The paths after a step in the unknowns. A product stays one.
    PathSet moved(PathSet paths, Eigen::RowVectorXd step) const;

private:
    struct Tie {
        Index parameter, unknown;
    };
    std::vector<Axis> terms_;
    std::vector<Index> axes_;
    std::vector<Tie> ties_;
    Index n_unknowns_ = 0, n_gains_ = 0, n_parameters_;
};

// The weights of the priors beside JᴴJ, each the noise variance or a multiple of it.
struct Prior {
    double gain = 0, directions = 0, curvatures = 0;

    // The precision of each parameter.
    Eigen::VectorXd of(const Eigen::VectorXcd& gains, const Unknowns& unknowns) const;
};

// In the unknowns, with the products in single precision, which suffices for a step of the solver.
Eigen::MatrixXd normal_matrix(const Sounding& sounding, const Factors& factors,
                              const Eigen::VectorXcd& gain, const Unknowns& unknowns);

// Re(Jᴴ · tensor), as a row of parameters.
Eigen::MatrixXd project(const Sounding& sounding, const Factors& factors,
                        const Eigen::VectorXcd& gain, const Unknowns& unknowns,
                        const View<float>& tensor);

// For the derivative of each path along each axis, its real inner product with `tensor`, and its
// energy at the middle node. Both are axes × paths, and 0 for an axis that does not move.
std::pair<Eigen::MatrixXd, Eigen::MatrixXd>
along_axes(const Sounding& sounding, const PathSet& paths, const View<float>& tensor);

// Solves (normal + damping · diag(normal)) · x = right. Empty if that matrix is not positive.
Eigen::MatrixXd solve_damped(Eigen::MatrixXd normal, double damping, const Eigen::MatrixXd& right);

// Both per unit of noise variance, and infinite where the information is singular.
struct Uncertainty {
    // A square block for each path, side by side: the real and imaginary parts of its gain's
    // relative error, and then all axes.
    Eigen::MatrixXd covariance;
    // Of the cascade on the tones of `tone_rate`, or 0 without any.
    double nmse;
};

Uncertainty uncertainty(const Sounding& sounding, const PathSet& paths, const Prior& prior,
                        const Eigen::VectorXd& tone_rate);

} // namespace risce::likelihood
