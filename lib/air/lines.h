// Spurs and other tones, seen as lines in a run of spectra.
#pragma once

#include "fft.h"

namespace risce::air::receiver
{

/// The transforms [chains, rows, bins] of windows that begin at the samples `starts`.
struct Spectra {
    Index n_chains = 0, n_rows = 0, n_bins = 0;
    Buffer cells;
    std::vector<Index> starts;

    void resize(Index chains, Index rows, Index bins);
    /// Cut the windows from `samples`·exp(j·step·i)·weight. They are still to be transformed.
    void fill(const Chains& samples, double step, Sample weight);
    Sample* row(Index chain, Index row) { return &cells[(chain * n_rows + row) * n_bins]; }
    const Sample* row(Index chain, Index row) const
    {
        return &cells[(chain * n_rows + row) * n_bins];
    }
};

/// The transform of exp(j·frequency·i), for i from 0.
Buffer line_shape(Fft& fft, Index n_bins, double frequency);

/// For each chain, the correlation of `spectra` with exp(j·frequency·i), whose `shape` is given.
Buffer line_match(const Spectra& spectra, const Buffer& shape, double frequency);

/// The frequency in radians a sample of the line in `bin`. It must show in the first `n_clear`
/// rows, and the others refine it.
double line_frequency(const Spectra& spectra, Fft& fft, Index bin, Index n_clear);

} // namespace risce::air::receiver
