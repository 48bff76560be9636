#include "vectors.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace risce::air::receiver
{

namespace
{

// Adjacent samples in one register. The loops are short, and a compiler left to itself spends
// most of them on splitting real from imaginary parts.
#ifdef __AVX__
using Pack = float __attribute__((vector_size(32)));
Pack swapped(Pack a) { return Pack{a[1], a[0], a[3], a[2], a[5], a[4], a[7], a[6]}; }
Pack real_parts(Pack a) { return Pack{a[0], a[0], a[2], a[2], a[4], a[4], a[6], a[6]}; }
Pack repeated(float re, float im) { return Pack{re, im, re, im, re, im, re, im}; }
#else
using Pack = float __attribute__((vector_size(16)));
Pack swapped(Pack a) { return Pack{a[1], a[0], a[3], a[2]}; }
Pack real_parts(Pack a) { return Pack{a[0], a[0], a[2], a[2]}; }
Pack repeated(float re, float im) { return Pack{re, im, re, im}; }
#endif
constexpr Index per_pack = sizeof(Pack) / sizeof(Sample);

Pack load(const Sample* from, Index count = per_pack)
{
    Pack pack{};
    std::memcpy(&pack, from, count * sizeof(Sample));
    return pack;
}

void store(Sample* to, Pack pack, Index count = per_pack)
{
    std::memcpy(static_cast<void*>(to), &pack, count * sizeof(Sample));
}

Pack repeated(Sample value) { return repeated(value.real(), value.imag()); }
Pack times_j(Pack a) { return swapped(a) * repeated(-1, 1); }
Pack times(Pack a, Pack b) { return a * real_parts(b) + times_j(a) * real_parts(swapped(b)); }

Sample total(Pack a)
{
    Sample sum;
    for (Index i = 0; i < per_pack; ++i)
        sum += Sample(a[2 * i], a[2 * i + 1]);
    return sum;
}

/// Calls `step(first, count)` on whole packs, and then on single samples.
template <typename Step>
void in_packs(Index count, const Step& step)
{
    Index i = 0;
    for (; i + per_pack <= count; i += per_pack)
        step(i, per_pack);
    for (; i < count; ++i)
        step(i, 1);
}

} // namespace

[[gnu::noinline]] Wide dot(const Sample* a, const Sample* b, Index count)
{
    Pack straight{}, crossed{};
    in_packs(count, [&](Index i, Index n) {
        straight += load(a + i, n) * load(b + i, n);
        crossed += load(a + i, n) * swapped(load(b + i, n));
    });
    const Sample real = total(straight), imag = total(crossed);
    return {real.real() + real.imag(), imag.imag() - imag.real()};
}

double energy(const Sample* a, Index count) { return dot(a, a, count).real(); }

[[gnu::noinline]] Sample mean(const Sample* a, Index count)
{
    Pack sum{};
    in_packs(count, [&](Index i, Index n) { sum += load(a + i, n); });
    return total(sum) / float(count);
}

[[gnu::noinline]] void subtract(Sample* to, const Sample* from, Sample offset, Index count)
{
    const Pack offsets = repeated(offset);
    in_packs(count, [&](Index i, Index n) { store(to + i, load(from + i, n) - offsets, n); });
}

[[gnu::noinline]] void multiply(Sample* to, const Sample* a, const Sample* b, Sample weight,
                                Index count)
{
    const Pack weights = repeated(weight);
    in_packs(count, [&](Index i, Index n) {
        store(to + i, times(times(load(a + i, n), load(b + i, n)), weights), n);
    });
}

[[gnu::noinline]] void correlate(Sample* to, const Sample* a, const Sample* b, Sample weight,
                                 Index count)
{
    const Pack weights = repeated(weight);
    in_packs(count, [&](Index i, Index n) {
        const Pack product = times(load(a + i, n), load(b + i, n) * repeated(1, -1));
        store(to + i, load(to + i, n) + times(product, weights), n);
    });
}

[[gnu::noinline]] void add_scaled(Sample* to, const Sample* a, Sample weight, Index count)
{
    const Pack weights = repeated(weight);
    in_packs(count, [&](Index i, Index n) {
        store(to + i, load(to + i, n) + times(load(a + i, n), weights), n);
    });
}

bool take(Sample* to, const Sample* from, Index size, const Index* at, Index count)
{
    for (Index i = 0; i < count; ++i) {
        if (at[i] < 0 || at[i] >= size)
            return false;
        to[i] = from[at[i]];
    }
    return true;
}

[[gnu::noinline]] void add_powers(double* __restrict to, const Sample* a, Index count)
{
    for (Index i = 0; i < count; ++i)
        to[i] += a[i].real() * a[i].real() + a[i].imag() * a[i].imag();
}

[[gnu::noinline]] double ranked(Reals values, Index rank)
{
    for (double& value : values)
        value = std::isnan(value) ? 0 : value;
    std::nth_element(values.begin(), values.begin() + rank, values.end());
    return values[rank];
}

Index largest(const double* values, Index count)
{
    return std::max_element(values, values + count) - values;
}

[[gnu::noinline]] void phasors(Sample* __restrict to, const float* cycles, float scale, Index count)
{
    for (Index i = 0; i < count; ++i) {
        constexpr float rounds_to_whole = 3 << 22;
        const float turns = scale * cycles[i];
        const float x = float(pi) * (turns - ((turns + rounds_to_whole) - rounds_to_whole));
        // Taylor's series for half the angle, which is at most π/2.
        float cosine = 1, sine = 1;
        for (int order = 12; order > 0; order -= 2) {
            cosine = 1 - x * x * (1 / float(order * (order - 1))) * cosine;
            sine = 1 - x * x * (1 / float(order * (order + 1))) * sine;
        }
        sine *= x;
        to[i] = {cosine * cosine - sine * sine, 2 * sine * cosine};
    }
}

[[gnu::noinline]] Buffer phasors(double step, const Index* at, Index count)
{
    constexpr Index n_at_once = 8;
    Buffer result(count + n_at_once);
    for (Index first = 0; first < count; first += n_at_once) {
        float cycles[n_at_once];
        for (Index i = 0; i < n_at_once; ++i) {
            const double turns = step / (2 * pi) * double(at[std::min(first + i, count - 1)]);
            cycles[i] = float(turns - std::rint(turns));
        }
        phasors(&result[first], cycles, 1, n_at_once);
    }
    result.resize(count);
    return result;
}

[[gnu::noinline]] Sample phasor(double angle) { return Sample(std::polar(1.0, angle)); }

Index wrapped(Index value, Index period) { return (value % period + period) % period; }

[[gnu::noinline]] Oscillator::Oscillator(double step) : leap(std::polar(1.0, step * run))
{
    float cycles[run];
    for (int i = 0; i < run; ++i)
        cycles[i] = float(i);
    phasors(table, cycles, float(std::remainder(step / (2 * pi), 1)), run);
}

[[gnu::noinline]] void Oscillator::mix(Sample* to, const Sample* from, Index count,
                                       Sample weight) const
{
    Wide turn = weight;
    for (Index i = 0; i < count; i += run, turn *= leap)
        multiply(to + i, from + i, table, Sample(turn), std::min(run, count - i));
}

[[gnu::noinline]] void Oscillator::add(Sample* to, Index count, Sample weight) const
{
    Wide turn = weight;
    for (Index i = 0; i < count; i += run, turn *= leap)
        add_scaled(to + i, table, Sample(turn), std::min(run, count - i));
}

Fft::Fft(Index size) : size(size), roots(size), work(2 * size * n_lanes)
{
    for (Index k = 0; k < size; ++k)
        roots[k] = phasor(-2 * pi * double(k) / double(size));
}

void Fft::pass(const Sample* from, Sample* to, Index radix, Index stride) const
{
    const Index part = size / radix, count = stride * n_lanes;
    for (Index first = 0; first < part; first += stride, to += radix * count) {
        if (radix == 4) {
            const Pack root1 = repeated(roots[first]), root2 = repeated(roots[2 * first]),
                       root3 = repeated(roots[3 * first]);
            for (Index i = 0; i < count; i += per_pack) {
                const auto input = [&](Index k) {
                    return load(from + (first + k * part) * n_lanes + i);
                };
                const Pack sum = input(0) + input(2), gap = input(0) - input(2);
                const Pack odd_sum = input(1) + input(3), odd_gap = times_j(input(1) - input(3));
                store(to + i, sum + odd_sum);
                store(to + count + i, times(gap - odd_gap, root1));
                store(to + 2 * count + i, times(sum - odd_sum, root2));
                store(to + 3 * count + i, times(gap + odd_gap, root3));
            }
            continue;
        }
        std::fill_n(to, radix * count, Sample());
        for (Index k = 0; k < radix; ++k)
            for (Index at = first; at < size; at += part)
                add_scaled(to + k * count, from + at * n_lanes, roots[k * at % size], count);
    }
}

[[gnu::noinline]] void Fft::transform(Sample* rows, Index n_rows, bool is_inverse)
{
    const float scale = 1 / std::sqrt(float(size));
    for (; n_rows > 0; n_rows -= n_lanes, rows += n_lanes * size) {
        Sample *from = work.data(), *to = from + size * n_lanes;
        const Index n_used = std::min(n_lanes, n_rows);
        for (Index lane = 0; lane < n_lanes; ++lane) {
            const Sample* row = rows + std::min(lane, n_used - 1) * size;
#pragma GCC unroll 4
            for (Index i = 0; i < size; ++i)
                std::memcpy(from + i * n_lanes + lane, row + i, sizeof(Sample));
        }
        for (Index stride = 1, radix = 2; stride < size; stride *= radix, std::swap(from, to)) {
            for (radix = size / stride % 4 ? 2 : 4; size / stride % radix;)
                ++radix;
            pass(from, to, radix, stride);
        }
        float* values = reinterpret_cast<float*>(from);
        for (Index i = 0; i < 2 * size * n_lanes; ++i)
            values[i] *= scale;
        // The inverse is the same transform, read backwards from its second value on.
        const Index step = is_inverse ? -n_lanes : n_lanes;
        for (Index lane = 0; lane < n_used; ++lane) {
            Sample* row = rows + lane * size;
            const Sample* column = from + lane + (is_inverse ? size - 1 : 1) * n_lanes;
            row[0] = from[lane];
#pragma GCC unroll 4
            for (Index i = 1; i < size; ++i)
                std::memcpy(row + i, column + (i - 1) * step, sizeof(Sample));
        }
    }
}

} // namespace risce::air::receiver
