// A whole burst: its carrier and clock offsets, DC and spurs, and its samples without them.
#pragma once

#include "format.h"
#include "lines.h"

#include <cstdint>

namespace risce::air::receiver
{

/// What the symbols between header and trailer hold. Only a receiver's noise is in the rest.
enum Content : std::uint8_t { silence, training_tones, active_tones };

struct Measurement {
    /// The trailer's channel against the preamble's: about 1, or 0 if it is not there.
    double likeness = 0;
    /// The carrier offset in radians a sample.
    double step = 0;
    /// A burst of n samples arrives as n·(1 + stretch).
    double stretch = 0, stretch_variance = 0;
    /// The share of the I and Q values that lie at a converter's limit.
    double clipped = 0;
    /// What the spurs that were found add to a period's lagged correlation.
    Wide spur_lag;
};

/// The preamble, the header and the trailer are known, and have one channel. Their change from
/// first to last gives the offsets. What they leave unexplained, and the tones that the body
/// leaves empty, give DC and the spurs.
class Demodulation
{
public:
    /// `is_training` marks the training tones.
    Demodulation(const Format& format, const std::uint8_t* is_training);

    /// `samples` begin with the preamble, and reach past the trailer. `step` and `stretch` are
    /// first guesses. The header's bits are the 64 of `header`, from the highest down.
    Measurement measure(const Chains& samples, const std::uint8_t* body, Index n_body,
                        std::uint64_t header, double step, double stretch);

    /// Write the burst that was measured last, from preamble to trailer, without DC and spurs. It
    /// is turned back by `phase` + `step`·i, and brought back to the transmitter's clock.
    void render(Sample* out, Index stride, double step, double phase, double stretch);

    Index n_symbols() const { return symbols.empty() ? 0 : symbols.back() + 1; }

    const Format format;

private:
    Index known_row(Index known) const;
    void transform(double step, double phase, double stretch);
    double due(Index row, double stretch) const;
    const Sample* delay_by(double samples);
    void expect(double turn, double stretch);
    Buffer channel_by(Index first, Index stop) const;
    void find_offsets(Measurement& found);
    void leave_residual(const std::uint8_t* body);
    bool remove_interference(double step, const std::uint8_t* body, Measurement& found);
    Buffer fit_line(double frequency, const std::uint8_t* body, double& weight);

    Fft fft;
    Buffer beside_training, ramp, kept, known, expected, dc;
    /// Each tone's frequency in cycles a sample.
    std::vector<float> cycles;
    /// Which of the burst's symbols each row of `spectra` is.
    std::vector<Index> symbols;
    Index count = 0, n_known = 0;
    Spectra spectra;
    double signal_power = 0;
};

} // namespace risce::air::receiver
