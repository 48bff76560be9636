#include "acquisition.h"

#include <algorithm>
#include <cmath>

namespace risce::air::receiver
{

namespace
{

// On white noise the periodicity is exponential with mean 1. The header weeds out what passes.
constexpr double least_periodicity = 12;
// Noise alone stays under this ratio of powers, even in periods of 16 samples.
constexpr double loud_over_quietest = 8;
constexpr double tap_above_median = 16, tap_below_peak = 1e-4;
// A bin this far above the upper quartile of the active ones may hold a line. A tone that lasts
// explains all of its bin's energy, and one of the preamble's only about half.
constexpr double line_above_quartile = 4, least_line_share = 0.7;
constexpr Index most_lines = 4;
constexpr double most_cell_over_mean = 4;

} // namespace

Reals strong_taps(const Reals& profile)
{
    const Index size = Index(profile.size());
    const double peak = profile[largest(profile.data(), size)];
    const double noise = tap_above_median * ranked(profile, size / 2);
    const double floor = std::min(std::max(noise, tap_below_peak * peak), peak);
    Reals taps = profile;
    for (double& tap : taps)
        tap = tap >= floor ? tap : 0;
    return taps;
}

Index best_window(const Reals& taps, Index prefix)
{
    const Index size = Index(taps.size()), peak = largest(taps.data(), size);
    Index widest = 0, first = peak;
    for (Index at = peak + 1, last = peak; at <= peak + size; ++at)
        if (taps[at % size] > 0) {
            if (at - last > widest)
                widest = at - last, first = at;
            last = at;
        }
    // Paths too weak to see are more often late than early.
    if (const Index slack = prefix - (size - widest); slack >= 0)
        return wrapped(first - (2 * slack + 4) / 5, size);
    Reals held(size);
    for (Index at = 0; at <= prefix; ++at)
        held[0] += taps[at % size];
    for (Index at = 1; at < size; ++at)
        held[at] = held[at - 1] - taps[at - 1] + taps[(at + prefix) % size];
    return largest(held.data(), size);
}

Acquisition::Acquisition(const Format& format, Index n_shifts)
    : format(format), n_periods(format.n_preamble * format.length() / format.n_tones - 1),
      n_shifts(n_shifts), fft(format.n_tones), matched(format.n_tones),
      centred(2 * format.n_chains * format.n_tones), powers(format.n_chains), recent(n_periods - 1),
      quietest(INFINITY)
{
    for (Index at = format.n_preamble * format.n_tones; at < Index(format.opening.size()); ++at)
        uncover.push_back(std::conj(format.opening[at]));
    double lowest = 0, highest = 0;
    for (Index bin = 0; bin < format.n_tones; ++bin)
        if (format.is_active(bin)) {
            ++n_active;
            lowest = std::min(lowest, format.frequency(bin));
            highest = std::max(highest, format.frequency(bin));
        }
    // The taper keeps a strong path's side lobes from passing for weak paths.
    const double spacing = 2 * pi / double(format.n_tones), width = highest - lowest + 2 * spacing;
    for (Index bin = 0; bin < format.n_tones; ++bin) {
        const double frequency = format.frequency(bin);
        const float taper = phasor(pi * (frequency - lowest + spacing) / width).imag();
        matched[bin] = taper * taper * phasor(frequency * double(format.prefix)) *
                       std::conj(format.opening[bin]);
    }
}

/// Call with `index` 0, 1, 2 and so on. Each period is taken without its mean, so DC is ignored.
[[gnu::noinline]] Acquisition::Repetition Acquisition::measure_period(const Chains& samples,
                                                                      Index index)
{
    const Index n = format.n_tones;
    Repetition period;
    for (Index chain = 0; chain < format.n_chains; ++chain) {
        const Sample* raw = samples[chain] + index * n;
        Sample *now = &centred[(2 * chain + index % 2) * n],
               *before = &centred[(2 * chain + 1 - index % 2) * n];
        subtract(now, raw, mean(raw, n), n);
        const double power = energy(now, n);
        period.lag += dot(now, before, n);
        period.chance += power * powers[chain] / double(n);
        period.power += powers[chain] = power;
    }
    return recent[index % (n_periods - 1)] = period;
}

/// The sum over the run that ends before the period `stop`, the last that was measured.
Acquisition::Repetition Acquisition::run_before(Index stop) const
{
    Repetition run;
    for (Index i = 0, at = stop % (n_periods - 1); i < n_periods - 1; ++i) {
        run.lag += recent[at].lag, run.chance += recent[at].chance, run.power += recent[at].power;
        at = at + 2 < n_periods ? at + 1 : 0;
    }
    return run;
}

Scan Acquisition::scan(const Chains& samples, bool is_alert)
{
    const Index count = samples.count / format.n_tones;
    const double n_lags = double(n_periods - 1);
    if (!is_alert)
        quietest = INFINITY;
    for (Index index = 0; index < count; ++index) {
        const Repetition period = measure_period(samples, index);
        if (index + 1 < n_periods)
            continue;
        const Repetition run = run_before(index + 1);
        quietest = std::min(quietest, period.power);
        if (is_alert && run.power > loud_over_quietest * n_lags * quietest)
            return {Scan::loud, index + 1 - n_periods};
        if (run.chance > 0 &&
            std::norm(run.lag - n_lags * background) > least_periodicity * run.chance)
            return {Scan::periodic, index + 1 - n_periods};
    }
    return {Scan::exhausted, count + 1 - n_periods};
}

Chains Acquisition::without_dc(const Chains& samples)
{
    const Index count = samples.count;
    work.resize(format.n_chains * count);
    for (Index chain = 0; chain < format.n_chains; ++chain)
        subtract(&work[chain * count], samples[chain], mean(samples[chain], count), count);
    return {work.data(), format.n_chains, count, count};
}

/// Takes the strongest line out of `work`, which `kept` shows, if it stands above the signal.
[[gnu::noinline]] bool Acquisition::remove_line(const Chains& kept)
{
    const Index n = format.n_tones, n_rows = kept.count / n;
    spectra.resize(format.n_chains, n_rows, n);
    for (Index chain = 0; chain < format.n_chains; ++chain)
        std::copy_n(kept[chain], n_rows * n, spectra.row(chain, 0));
    fft.forward(spectra.cells.data(), format.n_chains * n_rows);
    Reals levels(n);
    for (Index row = 0; row < format.n_chains * n_rows; ++row) {
        add_powers(levels.data(), spectra.row(0, row), n);
        spectra.starts[row % n_rows] = row % n_rows * n;
    }
    const Index bin = largest(levels.data(), n);
    if (!(levels[bin] > line_above_quartile * ranked(levels, n - 1 - n_active / 4)))
        return false;
    const double frequency = line_frequency(spectra, fft, bin, n_rows);
    const Buffer match = line_match(spectra, line_shape(fft, n, frequency), frequency);
    const float weight = float(n_rows * n);
    if (!(energy(match.data(), format.n_chains) / weight > least_line_share * levels[bin]))
        return false;
    const Oscillator line(frequency);
    for (Index chain = 0; chain < format.n_chains; ++chain)
        line.add(&work[chain * kept.count], kept.count, -match[chain] / weight);
    return true;
}

Sighting Acquisition::examine(const Chains& samples)
{
    const Index n = format.n_tones, count = samples.count / n;
    const Chains kept = without_dc(samples);
    for (n_lines = 0; n_lines < most_lines && remove_line(kept);)
        ++n_lines;

    Index best = 0;
    Wide lag;
    double periodicity = 0;
    for (Index index = 0; index < count; ++index) {
        measure_period(kept, index);
        if (const Repetition run = run_before(index + 1);
            index + 1 >= n_periods && run.chance > 0 &&
            std::norm(run.lag) > periodicity * run.chance)
            best = index + 1 - n_periods, lag = run.lag, periodicity = std::norm(lag) / run.chance;
    }
    Sighting sighting;
    if (!(periodicity > least_periodicity)) {
        // What made the scan stop here will go on, so let it expect as much.
        measure_period(samples, 0);
        background = 0;
        for (Index index = 1; index < count; ++index)
            background += measure_period(samples, index).lag / double(count - 1);
        if (!std::isfinite(std::norm(background)))
            background = 0;
        sighting.n_passed = n_periods;
        return sighting;
    }
    if (best > n_periods) { // It may go on beyond these samples.
        sighting.n_passed = n_periods - 1;
        return sighting;
    }

    sighting.step = n_shifts < 0 ? 0 : std::arg(lag) / double(n);
    const Oscillator back(-sighting.step);
    Buffer folded(format.n_chains * n);
    for (Index chain = 0; chain < format.n_chains; ++chain) {
        back.mix(&work[chain * kept.count], kept[chain], kept.count);
        for (Index index = best; index < best + n_periods; ++index)
            add_scaled(&folded[chain * n], kept[chain] + index * n, 1 / float(n_periods), n);
    }
    find_profile(sighting, folded);
    find_starts(sighting, kept, folded);
    return sighting;
}

/// The correlation leaves the offset open by whole tones. The right one sharpens the profile.
void Acquisition::find_profile(Sighting& sighting, const Buffer& folded)
{
    const Index n = format.n_tones, n_chains = format.n_chains;
    const Index reach = std::max<Index>(n_shifts, 0);
    Buffer seen = folded;
    fft.forward(seen.data(), n_chains);
    double sharpest = -1;
    Index best = 0;
    spectra.resize(n_chains, 1, n);
    for (Index tried = -reach; tried <= reach; ++tried) {
        const Index shift = wrapped(tried, n);
        Reals profile(n);
        for (Index chain = 0; chain < n_chains; ++chain) {
            const Sample* from = &seen[chain * n];
            Sample* to = spectra.row(chain, 0);
            multiply(to, from + shift, matched.data(), 1, n - shift);
            multiply(to + n - shift, from, matched.data() + n - shift, 1, shift);
            fft.inverse(to, 1);
            add_powers(profile.data(), to, n);
        }
        double sharpness = 0;
        for (const double tap : profile)
            sharpness += tap * tap;
        if (sharpest < 0 || sharpness > sharpest)
            sharpest = sharpness, best = tried, sighting.profile.swap(profile);
    }
    sighting.step += 2 * pi * double(best) / double(n);
}

/// The profile leaves the start open by whole periods. Those are likeliest under which most of
/// the samples are like the `folded` period.
void Acquisition::find_starts(Sighting& sighting, const Chains& turned, const Buffer& folded) const
{
    const Index n = format.n_tones, length = format.n_preamble * format.length();
    Reals& profile = sighting.profile;
    const Index first = best_window(strong_taps(profile), format.prefix);
    std::rotate(profile.begin(), profile.begin() + first, profile.end());

    const auto likeness = [&](Index from, Index stop) {
        double sum = 0;
        stop = std::min(stop, turned.count);
        for (Index at = std::max<Index>(from, 0), count = 0; at < stop; at += count) {
            count = std::min(n - at % n, stop - at);
            for (Index chain = 0; chain < format.n_chains; ++chain)
                sum += dot(turned[chain] + at, &folded[chain * n + at % n], count).real();
        }
        return sum;
    };
    Reals scores;
    for (Index start = first - n; start < turned.count - length / 2; start += n)
        scores.push_back(likeness(start + format.prefix / 2, start + format.prefix / 2 + length));
    for (Index* start : {&sighting.start, &sighting.second_start}) {
        const Index best = largest(scores.data(), Index(scores.size()));
        *start = first + (best - 1) * n;
        scores[best] = -INFINITY;
    }
}

HeaderReading Acquisition::read_header(const Chains& samples, double step)
{
    const Index n = format.n_tones, length = format.length(), n_chains = format.n_chains;
    const Index n_preamble = format.n_preamble, n_header = format.n_header;
    const Chains kept = without_dc(samples);
    for (Index n_removed = 0; n_removed < n_lines && remove_line(kept);)
        ++n_removed;

    spectra.resize(n_chains, format.n_opening(), n);
    for (Index row = 0; row < spectra.n_rows; ++row)
        spectra.starts[row] = format.prefix + row * length;
    spectra.fill(kept, -step, 1);
    fft.forward(spectra.cells.data(), n_chains * spectra.n_rows);

    // Each chain's channel by the preamble's symbols `first` to `stop`, which turn by `turn` each.
    const auto channel_by = [&](Index first, Index stop, double turn) {
        Buffer channel(n_chains * n);
        for (Index row = first; row < stop; ++row)
            for (Index chain = 0; chain < n_chains; ++chain)
                correlate(&channel[chain * n], spectra.row(chain, row), &format.opening[row * n],
                          phasor(-turn * double(row)), n);
        return channel;
    };
    const Index n_each = n_preamble / 2, apart = n_preamble - n_each;
    const Wide change =
        dot(channel_by(apart, n_preamble, 0).data(), channel_by(0, n_each, 0).data(), n_chains * n);
    const double turn = n_shifts < 0 ? 0 : std::arg(change) / double(apart);
    const Buffer channel = channel_by(0, n_preamble, turn);

    // The cells are powers, whose squares could leave the range of a float.
    const float scale = float(1 / energy(channel.data(), n_chains * n));
    Buffer cells(n_header * n);
    Reals levels(n);
    for (Index row = 0; row < n_header; ++row) {
        for (Index chain = 0; chain < n_chains; ++chain)
            correlate(&cells[row * n], spectra.row(chain, n_preamble + row), &channel[chain * n],
                      phasor(-turn * double(n_preamble + row)), n);
        multiply(&cells[row * n], &cells[row * n], &uncover[row * n], scale, n);
        add_powers(levels.data(), &cells[row * n], n);
    }
    // A weak spur is in both the channel and the cells, and its tone would outvote the others.
    double limit = 0;
    for (const double level : levels)
        limit += most_cell_over_mean * level / double(n_active);
    HeaderReading reading{Reals(n_header_bits), 0, step + turn / double(length)};
    Reals variance(n_header_bits);
    for (Index bin = 0; bin < n; ++bin) {
        const double weight = levels[bin] > limit ? limit / levels[bin] : 1;
        for (Index at = bin; at < n_header * n; at += n) {
            const Wide cell = cells[at];
            reading.soft[format.header_bit[at]] += weight * cell.real();
            variance[format.header_bit[at]] += weight * weight * std::norm(cell) / 2;
        }
    }
    for (Index bit = 0; bit < n_header_bits; ++bit)
        reading.agreement += std::abs(reading.soft[bit]) / std::sqrt(variance[bit]) / n_header_bits;
    return reading;
}

} // namespace risce::air::receiver
