// From samples to a burst's start, carrier offset and header.
#pragma once

#include "format.h"
#include "lines.h"

namespace risce::air::receiver
{

/// A power delay profile without its noise and side lobes.
Reals strong_taps(const Reals& profile);
/// The first delay of the prefix-long window that best holds the circular profile `taps`.
Index best_window(const Reals& taps, Index prefix);

struct Scan {
    enum Reason { exhausted, periodic, loud } reason;
    /// The periods that were passed over.
    Index n_passed;
};

struct Sighting {
    /// If not 0 there is no preamble here, and the next may begin after this many periods.
    Index n_passed = 0;
    /// The carrier offset in radians a sample.
    double step = 0;
    Index start = 0, second_start = 0;
    /// The power delay profile from either start on.
    Reals profile;
};

struct HeaderReading {
    /// Each bit's evidence, positive for 0.
    Reals soft;
    /// The bits' mean evidence in standard deviations. Noise gives 0.8.
    double agreement = 0;
    double step = 0;
};

/// Works on whole periods of n_tones samples. Any `n_periods` in a row fit in a preamble.
class Acquisition
{
public:
    /// It looks for a carrier offset of up to `n_shifts` whole tones, or if negative for none.
    Acquisition(const Format& format, Index n_shifts);

    /// Find the first run of periods that repeats. If `is_alert`, stop too at one that is far
    /// louder than the quietest since it was last not alert.
    Scan scan(const Chains& samples, bool is_alert);
    /// Look closely at 2·n_periods + 2 periods, which may hold a whole preamble.
    Sighting examine(const Chains& samples);
    /// Read the symbols of a preamble and a header.
    HeaderReading read_header(const Chains& samples, double step);

    /// Let `scan` expect spurs that add `lag` to a period's lagged correlation.
    void expect_spurs(Wide lag) { background = lag; }

    const Format format;
    const Index n_periods;

private:
    /// Sums over one period or a run of them. On noise, `chance` is the variance of `lag`.
    struct Repetition {
        Wide lag;
        double chance = 0, power = 0;
    };
    Repetition measure_period(const Chains& samples, Index index);
    Repetition run_before(Index stop) const;
    Chains without_dc(const Chains& samples);
    bool remove_line(const Chains& kept);
    void find_profile(Sighting& sighting, const Buffer& folded);
    void find_starts(Sighting& sighting, const Chains& turned, const Buffer& folded) const;

    const Index n_shifts;
    Fft fft;
    Buffer matched, uncover, work, centred;
    Reals powers;
    Spectra spectra;
    std::vector<Repetition> recent;
    Index n_active = 0, n_lines = 0;
    /// What spurs add to a period's lagged correlation.
    Wide background;
    double quietest;
};

} // namespace risce::air::receiver
