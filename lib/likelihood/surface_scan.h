// Which wave at the surface a vector over the slots holds.
#pragma once

#include "likelihood/peaks.h"
#include "likelihood/sounding.h"

namespace risce::likelihood
{

// The waves that a scan of the surface tries: a grid of two directions, under each curvature.
// Elements that share their phase along the first direction form a row, and likewise a column.
struct SurfaceGrid {
    std::vector<Ticks> ticks;
    Indices row;                // of each element
    Matrix<float> by_row;       // first direction × rows, conjugated
    Indices column;             // of each element
    Matrix<float> by_column;    // second direction × columns, conjugated
    Eigen::MatrixXd curvatures; // the array's axes × curvatures, likeliest first
    Matrix<float> flattening;   // elements × curvatures, conjugated
};

// What n paths hold over the slots, along their links and tones. Each path's wave at the surface is
// the one that is sought, times that of its partner.
struct Lead {
    Matrix<float> slots;    // slots × n, each column per unit of amplitude
    Eigen::VectorXf scale;  // the amplitude of each path's factor over links and tones
    Matrix<float> partners; // elements × n
    double noise_var;       // of one entry of `slots`
};

class SurfaceScan
{
public:
    SurfaceScan(const Sounding& sounding, SurfaceGrid grid);

    // Up to `count` waves and the energies that they explain, best first. Ever stronger curvatures
    // are tried, until a wave, or a `rival` energy from elsewhere, is most of what is not noise.
    // There are none if the slots hold too little to reach `least`, or to come near the rival.
    std::vector<Peak> find(const Lead& lead, Index count, double rival, double least) const;

private:
    // The power of `image` [elements] in each direction of the grid.
    Eigen::ArrayXXf map(const Eigen::VectorXcf& image) const;
    // The lead's factors, in a column for each of `waves`.
    Matrix<float> factors(const Lead& lead, const Matrix<float>& waves) const;
    // The peaks of the maps under the curvatures from `first` to `stop`, with their energies. If
    // the highest explains `enough`, and that is above 0, it is the only one.
    std::vector<Peak> peaks_under(const Lead& lead, const Eigen::VectorXcf& image, Index first,
                                  Index stop, Index count, double enough) const;
    // Replaces each peak's height by the energy that its wave explains.
    void weigh(const Lead& lead, std::vector<Peak>& peaks) const;
    // `position` after a Gauss–Newton step.
    Eigen::VectorXd climbed(const Lead& lead, const Eigen::VectorXd& position) const;

    const Sounding& sounding_;
    const Array& array_;
    SurfaceGrid grid_;
    std::complex<float> mean_state_;
};

// Added to a factor's energy, whose mean is 1, so that a null of the training is no peak.
constexpr float least_energy = 1e-3f;
// A peak under this share of the highest on its map is not worth following.
constexpr float least_height = 0.25f;

} // namespace risce::likelihood
