// The rate of a wideband MIMO link as a function of its paths' gains.
#pragma once

#include "lanes.h"

namespace risce::beamforming
{

// The strongest Ns singular modes of each of K tones, strongest first.
struct Modes {
    Matrix left;         // [K·r, Ns], orthonormal on each tone even where the rank is lower
    Matrix right;        // [K·t, Ns], likewise
    RealMatrix strength; // [K, Ns], squared singular values
    RealMatrix power;    // [K, Ns], summing to 1 on each tone
};

// H[k] = ue · diag(gain ∘ tones[k]) · bsᴴ, for ue [r, U], bs [t, U] and tones [K, U].
class Link
{
public:
    Link(const Matrix& ue, const Matrix& bs, const Matrix& tones, Index n_streams, double snr,
         bool water_filling);

    Index n_paths() const { return coupling_.cols(); }
    bool has_room_for_streams() const { return n_streams_ <= std::min(rows_, columns_); }

    // mean_k Σ_i ln(1 + snr·power_i·σ_i²), and the `slope` for which d rate = Re(slopeᵀ·d gain).
    double rate(const Vector& gain, Vector& slope) const;

    // Needs has_room_for_streams().
    Modes modes(const Vector& gain) const;

private:
    struct Stream {
        Index column;
        double strength;
        double power;
    };

    Index lanes_used(Index first_tone) const { return std::min(n_lanes, n_tones_ - first_tone); }
    const Lanes* tones_from(Index first_tone) const;
    void decompose(const Matrix& coupled, Index first_tone, LaneSvd& svd) const;
    void share_power(const LaneSvd& svd, Index lane, std::vector<Stream>& streams) const;

    Index rows_, columns_, n_tones_, n_streams_;
    double snr_;
    bool water_filling_;
    Matrix coupling_;          // [r·t, U]: each path's rank-one matrix
    std::vector<Lanes> tones_; // [⌈K / n_lanes⌉, U], zero past the last tone
};

} // namespace risce::beamforming
