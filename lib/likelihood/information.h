// The normal matrix Re(JᴴJ) of a set of paths, which is also their Fisher information.
//
// Each column of the Jacobian J is a rank-one tensor, so JᴴJ is an element-wise product of three
// small Gram matrices, and J is never formed.
#pragma once

#include "likelihood/sounding.h"

namespace risce::likelihood
{

// A path has a complex term for its gain and one for each axis. It has seven real parameters: the
// real and imaginary parts of a relative change of its gain, then the axes.
constexpr Index n_terms = 1 + n_axes;
constexpr Index n_parameters = 2 + n_axes;

// The blocks of `Factors` whose outer product is each term.
constexpr std::array<Index, n_terms> slot_block{0, 0, 1, 2, 0, 0};
constexpr std::array<Index, n_terms> link_block{0, 0, 0, 0, 1, 2};
constexpr std::array<Index, n_terms> tone_block{0, 1, 0, 0, 0, 0};

struct Grams {
    Matrix<double> slot, link, tone;

    static Grams of(const Factors& factors);
    Index n_paths() const { return tone.rows() / 2; }
    // ⟨term of path u, path v⟩ at unit gains, for all u and v.
    Matrix<double> with_paths(Index term) const;
};

// The unknowns of a fit. Each parameter of a path moves by the sum of at most two of them.
class Ties
{
public:
    Ties(const PathSet& paths, const std::array<bool, n_axes>& visible);

    Index size() const { return n_unknowns_; }
    // matrix · T and matrix · Tᵀ, where T is the Jacobian of the parameters by the unknowns.
    Eigen::MatrixXd to_unknowns(const Eigen::MatrixXd& matrix) const;
    Eigen::MatrixXd to_parameters(const Eigen::MatrixXd& matrix) const;

private:
    struct Tie {
        Index parameter, unknown;
    };
    std::vector<Tie> ties_;
    Index n_unknowns_ = 0, n_parameters_;
};

// What is known of a path beforehand, as the noise variance over the prior's variance.
struct Prior {
    double gain = 0, geometry = 0;
};

Eigen::MatrixXd normal_matrix(const Grams& grams, const Eigen::VectorXcd& gain, const Ties& ties,
                              const Prior& prior);

// Solves (normal + damping · diag(normal)) · x = right. Empty if that matrix is not positive.
Eigen::MatrixXd solve_damped(Eigen::MatrixXd normal, double damping, const Eigen::MatrixXd& right);

// Both per unit of noise variance, and infinite where the information is singular.
struct Uncertainty {
    Eigen::MatrixXd covariance; // a 7 × 7 block for each path, side by side
    double nmse;                // of the cascade, on the tones of `tone_rate`
};

Uncertainty uncertainty(const Sounding& sounding, const PathSet& paths, const Grams& measured,
                        const Prior& prior, const Eigen::VectorXd& tone_rate);

} // namespace risce::likelihood
