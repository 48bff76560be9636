// Coarse searches over grids of angles, in single precision. They propose; `refine` decides.
#pragma once

#include "likelihood/sounding.h"

namespace risce::likelihood
{

// A local maximum of a map over two angles, placed between the grid's points.
struct Peak {
    double first, second, height;
};

// Something that may explain `energy` of a residual: a path, or a whole row or column of them.
struct Candidate {
    Eigen::Matrix<double, n_axes, 1> place;
    double energy;
};

class Scanner
{
public:
    // Axis `axis` gets `grid[axis]` angles around the circle. The entry for the delay is unused.
    // `sounding` must outlive the scanner.
    Scanner(const Sounding& sounding, const std::array<Index, n_axes>& grid);

    const Sounding& sounding() const { return sounding_; }

    // The highest peaks of |⟨factor, vector⟩|² / ‖factor‖² over (ris_y, ris_z) or over (bs, ue).
    std::vector<Peak> ris_peaks(const Eigen::VectorXcf& slots, Index count) const;
    std::vector<Peak> link_peaks(const Eigen::VectorXcf& links, Index count) const;

    // Single paths at the given delays, best first. `width` is how many peaks each stage follows.
    std::vector<Candidate> paths(const View<float>& residual, const Eigen::VectorXd& delays,
                                 Index width) const;

    // New rows (`side` is bs) or columns (ue), best first: the paths of `partners`, all shifted by
    // the candidate's delay and RIS angles, and with the candidate's own angle on `side`.
    std::vector<Candidate> lines(const View<float>& residual, Axis side, const PathSet& partners,
                                 const Eigen::VectorXd& shifts, Index width) const;

private:
    std::vector<Peak> image_peaks(const Matrix<float>& image, const Eigen::ArrayXXf& energy,
                                  Index count) const;

    const Sounding& sounding_;
    Matrix<float> patterns_;     // elements × slots, conjugated, my fastest
    Matrix<float> to_y_, to_z_;  // grid × My and Mz × grid: conjugated steering
    Matrix<float> sent_, heard_; // grid × frames and grid × links, conjugated
    Eigen::ArrayXXf ris_energy_; // ‖slot factor‖² on the grid, repeated 2 × 2 so that it shifts
    Eigen::ArrayXXf link_weight_; // 1 / ‖link factor‖² on the grid
};

} // namespace risce::likelihood
