// Combines a data burst's chains, and applies unbiased linear MMSE to each tone.
#pragma once

#include "vectors.h"

namespace risce::air::receiver
{

/// Symbols have all `n_tones`, with 0 in `known` and `combiner` on those that are not active.
struct DataBurst {
    Index n_streams, n_tones, n_pilots, n_symbols;
    /// The pilot symbols, and then those of the payload.
    Chains chains;
    /// [streams, chains, tones]
    const Sample* combiner;
    /// [streams, symbols, tones]. After the pilots, only the tracking tones hold these.
    const Sample* known;
    /// The payload's tones, and then those that track the common phase.
    const Index* bins;
    Index n_active, n_payload_tones;
};

/// Writes the payload as [symbols, tones, streams] and the SINR as [active tones, streams], with
/// tones in the order of `bins`. Returns the mean power of the error on the tracking tones.
double equalize(const DataBurst& burst, Sample* payload, double* sinr);

} // namespace risce::air::receiver
