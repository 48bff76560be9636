// A matched filter over the delay and the directions at all three arrays. It proposes paths, and
// the solver decides. It leaves out squint and couplings, and tries only plane waves at the ends.
//
// The filter works in two stages. At each delay, the directions at both ends are ranked by their
// energy in all slots. The best of them are then followed, with the slots' phases, at the surface.
#pragma once

#include "likelihood/surface_scan.h"

namespace risce::likelihood
{

// The plane waves that a scan of one end tries.
struct EndGrid {
    std::vector<Ticks> ticks;
    Matrix<float> response; // points × antennas, conjugated, and 0 where no wave can come from
};

struct Effort {
    Index rank;    // How many components of the slots the first stage keeps. 0 is all slots.
    Index n_leads; // How many pairs of directions the second stage follows.
    Index width;   // How many peaks of each map count.
    double least;  // A path that explains less energy is of no interest.
};

class Scanner
{
public:
    // `sounding` must outlive the scanner.
    Scanner(const Sounding& sounding, SurfaceGrid surface, EndGrid at_bs, EndGrid at_ue);

    const Sounding& sounding() const { return sounding_; }

    // Paths at about `delays`, as their parameters and the energies that they explain, best first.
    //
    // With `side` = ris they are single paths, and curved like the one partner. Otherwise each is
    // the first of a new row (bs) or column (ue) of a product: the `partners`, all shifted in delay
    // and at the surface, and with a direction of their own at that end.
    std::vector<Peak> find(const View<float>& residual, const Eigen::VectorXd& delays,
                           const PathSet& partners, Index side, const Effort& effort) const;

private:
    // The factor over the links that the array at one end gives to each of `own`.
    Matrix<float> at_end(Index side, const Eigen::Ref<const Parameters>& own) const;
    // The energy of `columns` [links, any] along each pair of directions at the ends.
    Eigen::ArrayXXf map_of_both(const Matrix<float>& columns) const;

    const Sounding& sounding_;
    SurfaceScan surface_;
    std::array<std::vector<Ticks>, n_arrays> ticks_;
    // Points × links at each end, and points × frames at the BS. All are conjugated.
    std::array<Matrix<float>, n_arrays> by_link_;
    Matrix<float> by_frame_;
    Eigen::ArrayXXf pair_weight_; // 1 / ‖link factor‖², for the user's points × the BS's
};

} // namespace risce::likelihood
