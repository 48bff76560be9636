#include "equalizer.h"

#include "common/cholesky.h"

#include <algorithm>

namespace risce::air::receiver
{

namespace
{

// A stream that is not heard keeps this gain, so that it can be divided by.
constexpr double least_gain = 1e-6;

/// From the `channel` [outputs, streams, tones], the conjugate of the equaliser as [streams,
/// outputs, tones].
Buffer design(const DataBurst& burst, const Buffer& channel, double noise, double* sinr)
{
    const Index size = burst.n_streams, n = burst.n_tones;
    Buffer weights(channel.size());
    std::vector<Wide> precision(size * size), error(size * size);
    for (Index tone = 0; tone < burst.n_active; ++tone) {
        const Index bin = burst.bins[tone];
        const auto h = [&](Index output, Index stream) {
            return Wide(channel[(output * size + stream) * n + bin]);
        };
        for (Index i = 0; i < size; ++i)
            for (Index j = 0; j < size; ++j) {
                precision[i * size + j] = error[i * size + j] = i == j;
                for (Index output = 0; output < size; ++output)
                    precision[i * size + j] += std::conj(h(output, i)) * h(output, j) / noise;
            }
        if (!common::solve_positive({precision.data(), size}, {error.data(), size}, size, size)) {
            std::fill_n(sinr + tone * size, size, least_gain);
            continue;
        }
        for (Index i = 0; i < size; ++i) {
            const double mse = error[i * size + i].real(), gain = std::max(1 - mse, least_gain);
            sinr[tone * size + i] = gain / mse;
            for (Index output = 0; output < size; ++output) {
                Wide sum;
                for (Index j = 0; j < size; ++j)
                    sum += std::conj(error[i * size + j]) * h(output, j);
                weights[(i * size + output) * n + bin] = Sample(sum / (gain * noise));
            }
        }
    }
    return weights;
}

} // namespace

double equalize(const DataBurst& burst, Sample* payload, double* sinr)
{
    const Index size = burst.n_streams, n = burst.n_tones, n_pilots = burst.n_pilots;
    const Index n_chains = burst.chains.n_chains;
    const auto known = [&](Index stream, Index symbol) {
        return burst.known + (stream * burst.n_symbols + symbol) * n;
    };
    Buffer heard(size * n), channel(size * size * n), other(size * n);
    const auto combine = [&](Index symbol) {
        std::fill(heard.begin(), heard.end(), Sample());
        for (Index at = 0; at < size * n_chains; ++at)
            correlate(&heard[at / n_chains * n], burst.chains[at % n_chains] + symbol * n,
                      burst.combiner + at * n, 1, n);
    };
    for (Index symbol = 0; symbol < n_pilots; ++symbol) {
        combine(symbol);
        for (Index at = 0; at < size * size; ++at)
            correlate(&channel[at * n], &heard[at / size * n], known(at % size, symbol),
                      1 / float(n_pilots), n);
    }
    double noise = 0;
    for (Index symbol = 0; symbol < n_pilots; ++symbol) {
        combine(symbol);
        for (Index at = 0; at < size * size; ++at) {
            multiply(other.data(), &channel[at * n], known(at % size, symbol), 1, n);
            add_scaled(&heard[at / size * n], other.data(), -1, n);
        }
        noise += energy(heard.data(), size * n);
    }
    noise = noise / double(burst.n_active * size * (n_pilots - size)) + 1e-30;
    const Buffer weights = design(burst, channel, noise, sinr);

    double error = 0;
    const Index *tracking = burst.bins + burst.n_payload_tones, *end = burst.bins + burst.n_active;
    for (Index symbol = n_pilots; symbol < burst.n_symbols; ++symbol) {
        combine(symbol);
        Wide turn;
        for (Index output = 0; output < size; ++output)
            for (Index stream = 0; stream < size; ++stream)
                for (const Index* bin = tracking; bin < end; ++bin)
                    turn += Wide(channel[(output * size + stream) * n + *bin] *
                                 known(stream, symbol)[*bin] * std::conj(heard[output * n + *bin]));
        const Sample back = turn == Wide() ? 1 : Sample(turn / std::sqrt(std::norm(turn)));
        std::fill(other.begin(), other.end(), Sample());
        for (Index stream = 0; stream < size; ++stream) {
            Sample* found = &other[stream * n];
            for (Index output = 0; output < size; ++output)
                correlate(found, &heard[output * n], &weights[(stream * size + output) * n], back,
                          n);
            for (Index tone = 0; tone < burst.n_payload_tones; ++tone)
                payload[tone * size + stream] = found[burst.bins[tone]];
            for (const Index* bin = tracking; bin < end; ++bin)
                error += std::norm(found[*bin] - known(stream, symbol)[*bin]);
        }
        payload += burst.n_payload_tones * size;
    }
    return error / double((burst.n_symbols - n_pilots) * (end - tracking) * size);
}

} // namespace risce::air::receiver
