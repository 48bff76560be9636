// What a training plan measures of a path: a tensor of slots, links and tones.
//
// A link is one output of one frame's combiner. A tensor is a (links · slots) × tones matrix.
// Phases refer to the middle of each array and of the band, which decouples gains from the rest.
//
// A plane or curved wave gives a tensor of rank one. Two things add to that. With squint each phase
// grows with the frequency, so a path is evaluated at a few frequencies, its nodes, and is a
// polynomial between them. And between two large arrays a ray's length has a term in the product of
// both elements' positions, the coupling, which to first order adds a product of two derivatives.
#pragma once

#include "likelihood/matrix.h"

#include <array>
#include <vector>

namespace risce::likelihood
{

// A column of parameters for each path. Its first is the delay.
using Parameters = Eigen::MatrixXd;

// Paths are unpaired where `n_ue_paths` is 0. Otherwise path m · n_ue_paths + n pairs BS-side path
// m (a row) with user-side path n (a column), and every change keeps that product structure.
struct PathSet {
    Parameters parameters;
    Eigen::VectorXcd gain;
    Index n_ue_paths = 0;
};

enum ArrayName { ris, bs, ue, n_arrays };

// One array under its training. A wave has the phases `phase` · x at the elements, where x is the
// path's parameters from `first` on.
struct Array {
    Array(Eigen::MatrixXd phase, Index first, bool squints, Matrix<float> weights);

    Eigen::MatrixXd phase; // elements × axes
    Index first;
    bool squints;
    Matrix<float> weights; // patterns or beams × elements

    Index n_axes() const { return phase.cols(); }
    // Elements × paths, at `ratio` times the middle frequency, from the array's own parameters.
    Matrix<float> response(const Eigen::Ref<const Parameters>& own, double ratio = 1) const;
    // `waves`, and then their derivatives along the first `n_slopes` axes.
    Matrix<float> with_slopes(const Matrix<float>& waves, Index n_slopes) const;
    // The Gram matrix of the responses and all their derivatives.
    Matrix<float> gram_with_slopes(const Eigen::Ref<const Parameters>& own) const;

private:
    // On such a grid, the phases of the rows or of the columns.
    Eigen::VectorXd along(Index axis) const;

    Eigen::ArrayXXf interleaved_; // `phase`, with each row twice
    // On a grid with plane waves, responses and their sums split into rows and columns. This is the
    // length of a row there, and else 0.
    Index row_length_;
};

// How an axis moves in a fit: for each path or hop, not at all, or for all paths alike.
enum class Freedom { own, fixed, common };

// The derivative of a path along an axis is `weight` times the product of these three blocks.
// That leaves out the path's own couplings, and that with squint the slope grows with the
// frequency.
struct Axis {
    Index tone = 0, slot = 0, link = 0;
    std::complex<float> weight = 1;
    Index end = ris; // The end that only one hop's paths move, or `ris` where both hops add.
    Freedom freedom = Freedom::own;
    double precision = 0;   // of its prior
    bool is_pulled = false; // Whether that prior is centred on 0. Otherwise it only damps a step.

    bool is_coupling() const { return slot && link; }
};

// Blocks of one column a path: the factor, then its derivatives.
struct Factors {
    Matrix<float> tone;
    std::vector<Matrix<float>> slot, link; // at each node
};

struct Sounding {
    // The BS has weights for each frame, the user for each link.
    std::array<Array, n_arrays> arrays;
    Indices frame;               // of each link
    Eigen::VectorXd tone_rate;   // the phase of each tone, per unit of delay
    Eigen::VectorXd node_ratio;  // each node's frequency, over the middle one
    Eigen::MatrixXf node_weight; // tones × nodes: the polynomial through the nodes
    Indices nearest_node;        // whose derivatives stand for each tone's in JᴴJ
    std::vector<Axis> axes;

    Index n_slots() const { return arrays[ris].weights.rows(); }
    Index n_links() const { return frame.size(); }
    Index n_tones() const { return tone_rate.size(); }
    Index n_nodes() const { return node_ratio.size(); }
    Index n_axes() const { return static_cast<Index>(axes.size()); }

    // Without `derivatives`, the slots and links have only those that the couplings need.
    Factors factors(const Parameters& parameters, bool derivatives) const;
};

// exp(j · rate · delay) / √tones for each delay, then the derivatives.
Matrix<float> tone_response(const Eigen::VectorXd& rate, const Eigen::RowVectorXd& delays);

// The tensors of paths at unit gain, as a basis in which to fit their gains.
class Basis
{
public:
    Basis(const Sounding& sounding, const Parameters& parameters, const Factors& factors);

    // ⟨path u, path v⟩
    Matrix<double> gram() const;
    // ⟨path u, tensor⟩
    Eigen::VectorXcd correlate(const View<float>& tensor) const;
    // Σ gain · path
    Matrix<float> combine(const Eigen::VectorXcd& gain) const;
    // The weighted tone factors, with a column for each path at each node.
    const Matrix<float>& tone() const { return tone_; }

private:
    Index n_paths_;
    // The columns of `slot_` and `link_` repeat those of `tone_` for each term of the couplings.
    Matrix<float> tone_, slot_, link_, spatial_;
};

} // namespace risce::likelihood
