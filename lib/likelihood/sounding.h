// What a training plan measures of a path: a rank-one tensor of slots, links and tones.
//
// A link is one output of one frame's combiner. A tensor is a (links · slots) × tones matrix.
// Phases refer to the middle of each array and of the band, which decouples gains from geometry.
#pragma once

#include "likelihood/matrix.h"

#include <array>
#include <vector>

namespace risce::likelihood
{

enum Axis { delay, ris_y, ris_z, bs, ue, n_axes };

// A column for each path.
using Geometry = Eigen::Matrix<double, n_axes, Eigen::Dynamic>;

// Paths are free where `n_ue_paths` is 0. Otherwise path m · n_ue_paths + n pairs BS-side path m
// (a row) with user-side path n (a column), and every change keeps that product structure.
struct PathSet {
    Geometry geometry;
    Eigen::VectorXcd gain;
    Index n_ue_paths = 0;
};

// Each holds blocks of one column a path: the factor, then its derivatives if they were asked for.
struct Factors {
    Matrix<double> slot; // by ris_y, by ris_z
    Matrix<double> link; // by bs, by ue
    Matrix<double> tone; // by delay
};

struct Sounding {
    Matrix<double> ris; // (slots · My) × Mz
    Index n_slots = 0;
    Matrix<double> precoder;            // frames × Nt
    Matrix<double> combiner;            // links × Nr, conjugated
    std::vector<Index> frame;           // of each link
    Eigen::VectorXd tone_rate;          // phase of each tone, per unit of delay
    std::array<bool, n_axes> visible{}; // the axes that a fit may move

    Index n_links() const { return combiner.rows(); }
    Index n_tones() const { return tone_rate.size(); }
    Index n_ris_y() const { return ris.rows() / n_slots; }

    Factors factors(const Geometry& geometry, bool derivatives) const;
};

using Steps = Eigen::Ref<const Eigen::RowVectorXd, 0, Eigen::InnerStride<>>;

// exp(j · (i − (size − 1)/2) · step) for each step, then the derivatives if asked for.
Matrix<double> steering(Index size, const Steps& steps, bool derivatives = false);

// exp(j · rate · delay) / √tones for each delay, then the derivatives if asked for.
Matrix<double> tone_response(const Eigen::VectorXd& rate, const Steps& delays,
                             bool derivatives = false);

// Σ gain · slot ∘ link ∘ tone
Matrix<double> synthesise(const Factors& factors, const Eigen::VectorXcd& gain);

} // namespace risce::likelihood
