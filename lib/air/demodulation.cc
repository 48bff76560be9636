#include "demodulation.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

namespace risce::air::receiver
{

namespace
{

constexpr Index most_passes = 8;
// A line's energy over the noise's variance. DC has one place, and a spur is searched for.
constexpr double least_dc_evidence = 12, least_spur_evidence = 30;
// A spur explains this much of its bin's residual. What a changing channel leaves does not.
constexpr double least_spur_share = 0.5;
// Lines further under the signal do no harm, and rounding alone would make some.
constexpr double faintest_spur = 1e-5, faintest_dc = 1e-10;
constexpr float dc_memory = 8;

/// A converter's limit gathers more values than the level next to it, on both sides of 0.
double clipped_share(const Sample* samples, Index count)
{
    // The order of positive floats is that of their bits, and integers' maxima vectorise.
    const auto bits = [samples](Index i, std::uint32_t sign) {
        std::uint32_t value;
        std::memcpy(&value, reinterpret_cast<const float*>(samples) + i, sizeof value);
        return std::int32_t(value ^ sign);
    };
    Index n_clipped = 0;
    for (const std::uint32_t sign : {0u, 1u << 31}) {
        std::int32_t limit = INT32_MAX, n_at[2] = {};
        for (std::int32_t& n_equal : n_at) {
            std::int32_t top = 0, n = 0;
            for (Index i = 0; i < 2 * count; ++i)
                top = std::max(top, bits(i, sign) < limit ? bits(i, sign) : 0);
            for (Index i = 0; i < 2 * count; ++i)
                n += bits(i, sign) == top;
            limit = top, n_equal = n;
            if (!top || n_at[0] < std::max<Index>(16, count / 500))
                return 0;
        }
        if (n_at[0] < 3 * Index(n_at[1]))
            return 0;
        n_clipped += n_at[0];
    }
    return double(n_clipped) / double(2 * count);
}

} // namespace

Demodulation::Demodulation(const Format& format, const std::uint8_t* is_training)
    : format(format), fft(format.n_tones), beside_training(format.n_tones), ramp(format.n_tones),
      dc(format.n_chains), cycles(format.n_tones), n_known(format.n_opening() + 1)
{
    for (Index bin = 0; bin < format.n_tones; ++bin) {
        beside_training[bin] = !is_training[bin];
        cycles[bin] = float(format.frequency(bin) / (2 * pi));
    }
}

Index Demodulation::known_row(Index index) const
{
    return index < format.n_opening() ? index : spectra.n_rows - 1;
}

/// Each window follows the stretch in whole samples, and a delay has to do the rest.
[[gnu::noinline]] void Demodulation::transform(double step, double phase, double stretch)
{
    const Index n = format.n_tones;
    spectra.resize(format.n_chains, Index(symbols.size()), n);
    for (Index row = 0; row < spectra.n_rows; ++row) {
        const double place = std::rint(due(row, stretch));
        spectra.starts[row] = place > 0 ? Index(std::min(place, double(count - n))) : 0;
    }
    spectra.fill({kept.data(), format.n_chains, count, count}, -step, phasor(-phase));
    fft.forward(spectra.cells.data(), format.n_chains * spectra.n_rows);
}

/// Where the window of `row` belongs.
double Demodulation::due(Index row, double stretch) const
{
    const double nominal = double(symbols[row] * format.length() + format.prefix);
    return nominal + stretch * (nominal + double(format.n_tones) / 2);
}

/// What a delay does to each tone, until the next call.
const Sample* Demodulation::delay_by(double samples)
{
    phasors(ramp.data(), cycles.data(), float(-samples), format.n_tones);
    return ramp.data();
}

/// The known symbols as `spectra` would show them, with `turn` radians a sample still left.
[[gnu::noinline]] void Demodulation::expect(double turn, double stretch)
{
    const Index n = format.n_tones;
    const Buffer turns = phasors(turn, spectra.starts.data(), spectra.n_rows);
    expected.resize(n_known * n);
    for (Index index = 0; index < n_known; ++index) {
        const Index row = known_row(index);
        const double late = due(row, stretch) - double(spectra.starts[row]);
        multiply(&expected[index * n], &known[index * n], delay_by(late), turns[row], n);
    }
}

/// Each chain's channel, by the known symbols `first` to `stop`.
[[gnu::noinline]] Buffer Demodulation::channel_by(Index first, Index stop) const
{
    const Index n = format.n_tones;
    Buffer channel(format.n_chains * n);
    for (Index chain = 0; chain < format.n_chains; ++chain)
        for (Index index = first; index < stop; ++index)
            correlate(&channel[chain * n], spectra.row(chain, known_row(index)),
                      &expected[index * n], 1 / float(stop - first), n);
    return channel;
}

/// Corrects the step and the stretch in `found`, which `spectra` were made with.
void Demodulation::find_offsets(Measurement& found)
{
    const Index n = format.n_tones, n_opening = format.n_opening(), size = format.n_chains * n;
    const double length = double(format.length());
    expect(0, found.stretch);
    const Index n_each = (n_opening + 1) / 3, apart = n_opening - n_each;
    const Wide change =
        dot(channel_by(apart, n_opening).data(), channel_by(0, n_each).data(), size);
    double turn = std::arg(change) / (double(apart) * length);
    expect(turn, found.stretch);

    const Buffer before = channel_by(0, n_opening), after = channel_by(n_opening, n_known);
    Buffer cross(n), lever(n);
    Reals power(n), by_delay(n);
    for (Index at = 0; at < size; at += n) {
        correlate(cross.data(), &after[at], &before[at], 1, n);
        add_powers(power.data(), &before[at], n);
    }
    double total = 0, centre = 0, spread = 0, n_cells = 0;
    for (Index bin = 0; bin < n; ++bin) {
        total += power[bin], centre += power[bin] * format.frequency(bin);
        n_cells += double(format.is_active(bin) * format.n_chains);
    }
    centre /= total;
    for (Index bin = 0; bin < n; ++bin) {
        lever[bin] = float(format.frequency(bin) - centre);
        spread += power[bin] * std::norm(lever[bin]);
    }
    signal_power = total / double(n);

    // The trailer's delay: the peak of the cross-correlation, and then the slope of its phase.
    Buffer profile = cross;
    fft.inverse(profile.data(), 1);
    add_powers(by_delay.data(), profile.data(), n);
    double late = format.frequency(largest(by_delay.data(), n)) * double(n) / (2 * pi);
    Wide match;
    for (Index i = 0; i < most_passes; ++i) {
        multiply(profile.data(), cross.data(), delay_by(-late), 1, n);
        match = Wide(mean(profile.data(), n)) * double(n);
        const double move = -(dot(profile.data(), lever.data(), n) / match).imag() * total / spread;
        if (!(std::abs(move) > 1e-4))
            break;
        late += std::fmin(std::fmax(move, -0.5), 0.5);
    }
    // The misfit is measured, so that a channel that has changed counts as noise.
    const double misfit = energy(after.data(), size) - std::norm(match) / total;
    const double noise = std::max(misfit, 1e-6 * total) / (n_cells - 1.5);
    const double distance = (double(symbols.back()) - double(n_opening - 1) / 2) * length;
    turn += std::arg(match) / distance;
    found.likeness = std::abs(match) / total;
    found.step += turn;
    found.stretch += late / distance;
    found.stretch_variance = noise * total * total / std::norm(match) / (2 * spread);
    found.stretch_variance /= distance * distance;
    expect(turn, found.stretch);
}

/// Leaves in `spectra` what no symbol explains, and 0 where the symbols are not known.
void Demodulation::leave_residual(const std::uint8_t* body)
{
    const Index n = format.n_tones, n_opening = format.n_opening();
    const Buffer channel = channel_by(0, n_known);
    Buffer symbol(n);
    for (Index chain = 0; chain < format.n_chains; ++chain) {
        for (Index index = 0; index < n_known; ++index) {
            multiply(symbol.data(), &expected[index * n], &channel[chain * n], 1, n);
            add_scaled(spectra.row(chain, known_row(index)), symbol.data(), -1, n);
        }
        for (Index row = n_opening; row + 1 < spectra.n_rows; ++row)
            if (Sample* cells = spectra.row(chain, row);
                body[symbols[row] - n_opening] == training_tones)
                multiply(cells, cells, beside_training.data(), 1, n);
    }
}

/// Each chain's amplitude of a line, by least squares. `weight` is the energy that a line of
/// amplitude 1 leaves in the residual.
[[gnu::noinline]] Buffer Demodulation::fit_line(double frequency, const std::uint8_t* body,
                                                double& weight)
{
    const Index n = format.n_tones;
    const Buffer shape = line_shape(fft, n, frequency);
    Buffer part(n);
    multiply(part.data(), shape.data(), beside_training.data(), 1, n);
    const Index n_pilots = std::count(body, body + n_symbols() - n_known, training_tones);
    weight = double((spectra.n_rows - n_pilots) * n) + double(n_pilots) * energy(part.data(), n);
    // The channel's estimate has taken up some of the line.
    const Buffer turns = phasors(frequency, spectra.starts.data(), spectra.n_rows);
    std::fill(part.begin(), part.end(), Sample());
    for (Index index = 0; index < n_known; ++index)
        correlate(part.data(), shape.data(), &expected[index * n], turns[known_row(index)], n);
    weight -= energy(part.data(), n) / double(n_known);

    Buffer amplitude = line_match(spectra, shape, frequency);
    for (Sample& value : amplitude)
        value /= float(weight);
    return amplitude;
}

/// Takes DC or the strongest spur out of `kept`, and says whether there was any.
bool Demodulation::remove_interference(double step, const std::uint8_t* body, Measurement& found)
{
    const Index n = format.n_tones, n_chains = format.n_chains, n_opening = format.n_opening();
    leave_residual(body);
    Reals levels(n), active;
    for (Index chain = 0; chain < n_chains; ++chain)
        for (Index row = 0; row < n_opening; ++row)
            add_powers(levels.data(), spectra.row(chain, row), n);
    for (Index bin = 0; bin < n; ++bin)
        if (format.is_active(bin))
            active.push_back(levels[bin]);
    const double floor = ranked(active, Index(active.size()) / 2);
    const double noise = floor / double(n_chains * (n_opening - 1));
    const double by_chance = 2 * double(n_chains - 1);

    double dc_weight = 0, weight = 0;
    const Buffer more_dc = fit_line(-step, body, dc_weight);
    const double dc_power = energy(more_dc.data(), n_chains);
    const bool has_dc = dc_power * dc_weight > (least_dc_evidence + by_chance) * noise &&
                        dc_power > faintest_dc * signal_power;

    const Index bin = largest(levels.data(), n);
    if (levels[bin] > floor * (1 + 5 / std::sqrt(double(n_opening))) &&
        levels[bin] > faintest_spur * signal_power * double(n_opening * n) / 3) {
        const double frequency = line_frequency(spectra, fft, bin, n_opening);
        const Buffer amplitude = fit_line(frequency, body, weight);
        const double power = energy(amplitude.data(), n_chains);
        if (power * weight > (least_spur_evidence + by_chance) * noise &&
            power * double(n_opening * n) > least_spur_share * (levels[bin] - floor) &&
            (!has_dc || power > 2 * dc_power)) {
            const Oscillator line(frequency + step);
            for (Index chain = 0; chain < n_chains; ++chain)
                line.add(&kept[chain * count], count, -amplitude[chain]);
            const double at_dc = std::norm(line_shape(fft, n, frequency + step)[0]);
            found.spur_lag +=
                std::polar(power * (double(n) - at_dc), (frequency + step) * double(n));
            return true;
        }
    }
    // DC lasts, so what one burst cannot tell from noise is averaged over many.
    for (Index chain = 0; chain < n_chains && std::isfinite(dc_power); ++chain)
        if (has_dc) {
            dc[chain] += more_dc[chain];
            subtract(&kept[chain * count], &kept[chain * count], more_dc[chain], count);
        } else if (dc[chain] != Sample()) {
            dc[chain] += more_dc[chain] / dc_memory;
        }
    return has_dc;
}

Measurement Demodulation::measure(const Chains& samples, const std::uint8_t* body, Index n_body,
                                  std::uint64_t header, double step, double stretch)
{
    const Index n = format.n_tones, n_preamble = format.n_preamble;
    known = format.opening;
    known.resize(n_known * n);
    std::copy_n(known.data(), n, &known[(n_known - 1) * n]);
    for (Index at = 0; at < format.n_header * n; ++at)
        known[n_preamble * n + at] *= 1 - 2 * float(header << format.header_bit[at] >> 63);

    Measurement found;
    count = samples.count;
    kept.resize(format.n_chains * count);
    symbols.clear();
    for (Index symbol = 0, first = format.n_opening(); symbol < n_known + n_body; ++symbol)
        if (symbol < first || symbol == first + n_body || body[symbol - first] != active_tones)
            symbols.push_back(symbol);
    for (Index chain = 0; chain < format.n_chains; ++chain) {
        subtract(&kept[chain * count], samples[chain], dc[chain], count);
        found.clipped = std::max(found.clipped, clipped_share(samples[chain], count));
    }
    // The offsets are found anew after each line, which may have hidden the trailer.
    for (Index pass = 0; pass < most_passes; ++pass) {
        transform(step, 0, stretch);
        found.step = step, found.stretch = stretch;
        find_offsets(found);
        if (!remove_interference(step, body, found))
            break;
    }
    return found;
}

void Demodulation::render(Sample* out, Index stride, double step, double phase, double stretch)
{
    const Index n = format.n_tones, length = format.length(), n_rows = n_symbols();
    if (stretch == 0) {
        const Oscillator back(-step);
        const Index n_samples = std::min(count, n_rows * length);
        for (Index chain = 0; chain < format.n_chains; ++chain)
            back.mix(out + chain * stride, &kept[chain * count], n_samples, phasor(-phase));
        return;
    }
    // A delay is exact on a symbol's tones, where a filter would fail at the band's edges.
    symbols.resize(n_rows);
    std::iota(symbols.begin(), symbols.end(), 0);
    transform(step, phase, stretch);
    for (Index row = 0; row < n_rows; ++row) {
        const Sample* back = delay_by(double(spectra.starts[row]) - due(row, stretch));
        for (Index chain = 0; chain < format.n_chains; ++chain)
            multiply(spectra.row(chain, row), spectra.row(chain, row), back, 1, n);
    }
    fft.inverse(spectra.cells.data(), format.n_chains * n_rows);
    for (Index chain = 0; chain < format.n_chains; ++chain)
        for (Index row = 0; row < n_rows; ++row) {
            const Sample* symbol = spectra.row(chain, row);
            Sample* to = out + chain * stride + row * length;
            std::copy_n(symbol, n, std::copy_n(symbol + n - format.prefix, format.prefix, to));
        }
}

} // namespace risce::air::receiver
