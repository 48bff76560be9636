// What a receiver knows of the waveform. Symbols are in the FFT's order, with 0 on unused tones.
#pragma once

#include "vectors.h"

namespace risce::air::receiver
{

constexpr Index n_header_bits = 64;

struct Format {
    Index n_chains, n_tones, prefix, n_preamble, n_header;
    /// The preamble's symbols, and then the header's with every bit 0.
    Buffer opening;
    /// The bit that each of the header's cells carries.
    std::vector<Index> header_bit;

    Index length() const { return n_tones + prefix; }
    Index n_opening() const { return n_preamble + n_header; }
    bool is_active(Index bin) const { return opening[bin] != Sample(); }
    /// Radians a sample.
    double frequency(Index bin) const
    {
        return 2 * pi * double(2 * bin < n_tones ? bin : bin - n_tones) / double(n_tones);
    }
};

} // namespace risce::air::receiver
