#include "lines.h"

#include <algorithm>

namespace risce::air::receiver
{

namespace
{

/// Each row's correlation with `shape`, as [chains, rows], for the first `n_rows`.
Buffer row_matches(const Spectra& spectra, const Buffer& shape, Index n_rows)
{
    Buffer matches(spectra.n_chains * n_rows);
    for (Index i = 0; i < Index(matches.size()); ++i)
        matches[i] = dot(spectra.row(i / n_rows, i % n_rows), shape.data(), spectra.n_bins);
    return matches;
}

/// For each chain, the sum of the first `n_rows` of `matches`, turned back by `frequency`.
[[gnu::noinline]] Buffer summed(const Spectra& spectra, const Buffer& matches, double frequency,
                                Index n_rows)
{
    const Buffer turns = phasors(frequency, spectra.starts.data(), n_rows);
    Buffer sums(spectra.n_chains);
    for (Index chain = 0; chain < spectra.n_chains; ++chain)
        sums[chain] = dot(&matches[chain * spectra.n_rows], turns.data(), n_rows);
    return sums;
}

/// Where `level` peaks, within `reach` steps of `middle`.
template <typename Level>
double peak_of(const Level& level, double middle, double step, Index reach)
{
    Reals levels(2 * reach + 3);
    for (Index i = 0; i < Index(levels.size()); ++i)
        levels[i] = level(middle + step * double(i - reach - 1));
    const Index best = 1 + largest(&levels[1], 2 * reach + 1);
    const double bend = 2 * levels[best] - levels[best - 1] - levels[best + 1];
    const double between = bend > 0 ? (levels[best + 1] - levels[best - 1]) / (2 * bend) : 0;
    return middle + step * (double(best - reach - 1) + std::min(1.0, std::max(-1.0, between)));
}

} // namespace

void Spectra::resize(Index chains, Index rows, Index bins)
{
    n_chains = chains, n_rows = rows, n_bins = bins;
    cells.resize(chains * rows * bins);
    starts.resize(rows);
}

[[gnu::noinline]] void Spectra::fill(const Chains& samples, double step, Sample weight)
{
    const Oscillator oscillator(step);
    const Buffer turns = phasors(step, starts.data(), n_rows);
    for (Index chain = 0; chain < n_chains; ++chain)
        for (Index at = 0; at < n_rows; ++at)
            oscillator.mix(row(chain, at), samples[chain] + starts[at], n_bins, weight * turns[at]);
}

Buffer line_shape(Fft& fft, Index n_bins, double frequency)
{
    Buffer shape(n_bins);
    Oscillator(frequency).add(shape.data(), n_bins, 1);
    fft.forward(shape.data(), 1);
    return shape;
}

Buffer line_match(const Spectra& spectra, const Buffer& shape, double frequency)
{
    return summed(spectra, row_matches(spectra, shape, spectra.n_rows), frequency, spectra.n_rows);
}

double line_frequency(const Spectra& spectra, Fft& fft, Index bin, Index n_clear)
{
    // The line's shape within a row tells which alias of its turn from row to row is meant.
    const Index n_bins = spectra.n_bins;
    const double spacing = 2 * pi / double(n_bins);
    const auto within_rows = [&](double frequency) {
        const Buffer matches = row_matches(spectra, line_shape(fft, n_bins, frequency), n_clear);
        return energy(matches.data(), Index(matches.size()));
    };
    double frequency = peak_of(within_rows, spacing * double(bin), spacing / 3, 1);

    const Buffer matches = row_matches(spectra, line_shape(fft, n_bins, frequency), spectra.n_rows);
    Index n_rows = n_clear;
    const auto resolution = [&] {
        const Index* starts = spectra.starts.data();
        return 2 * pi / double(starts[n_rows - 1] + starts[1] - 2 * starts[0]);
    };
    const auto across_rows = [&](double tried) {
        return energy(summed(spectra, matches, tried, n_rows).data(), spectra.n_chains);
    };
    frequency = peak_of(across_rows, frequency, resolution() / 2, n_rows);
    // Each doubling of the rows needs a search only near the last result.
    while (n_rows < spectra.n_rows) {
        n_rows = std::min(2 * n_rows, spectra.n_rows);
        frequency = peak_of(across_rows, frequency, resolution() / 4, 3);
    }
    return peak_of(across_rows, frequency, resolution() / 8, 1);
}

} // namespace risce::air::receiver
