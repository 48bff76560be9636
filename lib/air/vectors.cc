#include "vectors.h"

#include <algorithm>
#include <cmath>

namespace risce::air::receiver
{

namespace
{

// Sums keep this many partial sums, which lets the compiler vectorise them in a fixed order.
constexpr Index n_partial = 16;

const float* floats(const Sample* samples) { return reinterpret_cast<const float*>(samples); }

} // namespace

[[gnu::noinline]] Wide dot(const Sample* a, const Sample* b, Index count)
{
    const float *x = floats(a), *y = floats(b);
    float straight[n_partial] = {}, crossed[n_partial] = {};
    Index i = 0;
    for (; i + n_partial <= 2 * count; i += n_partial) {
#pragma GCC unroll 1
        for (Index j = 0; j < n_partial; j += 2) {
            straight[j] += x[i + j] * y[i + j];
            straight[j + 1] += x[i + j + 1] * y[i + j + 1];
            crossed[j] += x[i + j] * y[i + j + 1];
            crossed[j + 1] += x[i + j + 1] * y[i + j];
        }
    }
    Sample sum;
    for (i /= 2; i < count; ++i)
        sum += a[i] * std::conj(b[i]);
    for (Index j = 0; j < n_partial; j += 2)
        sum += Sample(straight[j] + straight[j + 1], crossed[j + 1] - crossed[j]);
    return sum;
}

double energy(const Sample* a, Index count) { return dot(a, a, count).real(); }

[[gnu::noinline]] Sample mean(const Sample* a, Index count)
{
    float partial[n_partial] = {};
    Index i = 0;
    for (; i + n_partial <= 2 * count; i += n_partial) {
#pragma GCC unroll 1
        for (Index j = 0; j < n_partial; ++j)
            partial[j] += floats(a)[i + j];
    }
    Sample sum;
    for (i /= 2; i < count; ++i)
        sum += a[i];
    for (Index j = 0; j < n_partial; j += 2)
        sum += Sample(partial[j], partial[j + 1]);
    return sum / float(count);
}

// These spell out real and imaginary parts, which the compiler vectorises more readily.
[[gnu::noinline]] void subtract(Sample* to, const Sample* from, Sample offset, Index count)
{
    for (Index i = 0; i < count; ++i)
        to[i] = {from[i].real() - offset.real(), from[i].imag() - offset.imag()};
}

namespace
{

inline Sample times(float re, float im, const Sample& b)
{
    return {re * b.real() - im * b.imag(), re * b.imag() + im * b.real()};
}

inline void add_to(Sample& to, Sample value)
{
    to = {to.real() + value.real(), to.imag() + value.imag()};
}

} // namespace

[[gnu::noinline]] void multiply(Sample* to, const Sample* a, const Sample* b, Sample weight,
                                Index count)
{
    for (Index i = 0; i < count; ++i) {
        const Sample product = times(a[i].real(), a[i].imag(), b[i]);
        to[i] = times(product.real(), product.imag(), weight);
    }
}

[[gnu::noinline]] void correlate(Sample* __restrict to, const Sample* a, const Sample* b,
                                 Sample weight, Index count)
{
    for (Index i = 0; i < count; ++i) {
        const Sample product = times(b[i].real(), -b[i].imag(), a[i]);
        add_to(to[i], times(product.real(), product.imag(), weight));
    }
}

[[gnu::noinline]] void accumulate(Sample* __restrict to, const Sample* a, Sample weight,
                                  Index count)
{
    for (Index i = 0; i < count; ++i)
        add_to(to[i], times(a[i].real(), a[i].imag(), weight));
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

[[gnu::noinline]] Sample phasor(double angle) { return Sample(std::polar(1.0, angle)); }

Index wrapped(Index value, Index period) { return (value % period + period) % period; }

[[gnu::noinline]] Oscillator::Oscillator(double step) : step(step), leap(std::polar(1.0, step))
{
    table[0] = 1;
    for (Index n_done = 1; n_done < run; n_done *= 2, leap *= leap) {
        std::fill_n(table + n_done, n_done, Sample());
        accumulate(table + n_done, table, Sample(leap), n_done);
    }
}

[[gnu::noinline]] void Oscillator::mix(Sample* to, const Sample* from, Index first, Index count,
                                       Sample weight) const
{
    Wide turn = Wide(weight) * std::polar(1.0, step * double(first));
    for (Index i = 0; i < count; i += run, turn *= leap)
        multiply(to + i, from + i, table, Sample(turn), std::min(run, count - i));
}

[[gnu::noinline]] void Oscillator::add(Sample* to, Index count, Sample weight) const
{
    Wide turn = weight;
    for (Index i = 0; i < count; i += run, turn *= leap)
        accumulate(to + i, table, Sample(turn), std::min(run, count - i));
}

Fft::Fft(Index size) : size(size), roots(size), work(2 * size)
{
    for (Index k = 0; k < size; ++k)
        roots[k] = phasor(-2 * pi * double(k) / double(size));
}

namespace
{

/// Each of `count` pairs (a, b) gives a + b and (a − b)·root.
void butterflies(const Fft::Lanes* __restrict a, const Fft::Lanes* __restrict b,
                 Fft::Lanes* __restrict sum, Fft::Lanes* __restrict turned, Sample root,
                 Index count)
{
    for (Index q = 0; q < count; ++q) {
#pragma GCC unroll 1
        for (Index lane = 0; lane < Fft::n_lanes; ++lane) {
            const float re = a[q].re[lane] - b[q].re[lane], im = a[q].im[lane] - b[q].im[lane];
            sum[q].re[lane] = a[q].re[lane] + b[q].re[lane];
            sum[q].im[lane] = a[q].im[lane] + b[q].im[lane];
            turned[q].re[lane] = re * root.real() - im * root.imag();
            turned[q].im[lane] = re * root.imag() + im * root.real();
        }
    }
}

void add_turned(Fft::Lanes* __restrict to, const Fft::Lanes* __restrict from, Sample root,
                Index count)
{
    for (Index q = 0; q < count; ++q) {
#pragma GCC unroll 1
        for (Index lane = 0; lane < Fft::n_lanes; ++lane) {
            to[q].re[lane] += from[q].re[lane] * root.real() - from[q].im[lane] * root.imag();
            to[q].im[lane] += from[q].re[lane] * root.imag() + from[q].im[lane] * root.real();
        }
    }
}

} // namespace

void Fft::pass(const Lanes* from, Lanes* to, Index radix, Index stride) const
{
    const Index part = size / radix;
    for (Index first = 0; first < part; first += stride) {
        Lanes* out = to + radix * first;
        if (radix == 2) {
            butterflies(from + first, from + first + part, out, out + stride, roots[first], stride);
            continue;
        }
        std::fill_n(out, radix * stride, Lanes{});
        for (Index k = 0; k < radix; ++k)
            for (Index at = first; at < size; at += part)
                add_turned(out + k * stride, from + at, roots[k * at % size], stride);
    }
}

[[gnu::noinline]] void Fft::transform(Sample* rows, Index n_rows, float sign)
{
    const float scale = 1 / std::sqrt(float(size));
    for (; n_rows > 0; n_rows -= n_lanes, rows += n_lanes * size) {
        Lanes *from = work.data(), *to = from + size;
        const Index n_used = std::min(n_lanes, n_rows);
        if (n_used < n_lanes)
            std::fill_n(from, size, Lanes{});
        for (Index lane = 0; lane < n_used; ++lane)
            for (Index i = 0; i < size; ++i) {
                from[i].re[lane] = rows[lane * size + i].real();
                from[i].im[lane] = rows[lane * size + i].imag() * sign;
            }
        for (Index stride = 1, radix = 2; stride < size; stride *= radix, std::swap(from, to)) {
            while (size / stride % radix)
                ++radix;
            pass(from, to, radix, stride);
        }
        for (Index lane = 0; lane < n_used; ++lane)
            for (Index i = 0; i < size; ++i)
                rows[lane * size + i] = {from[i].re[lane] * scale, from[i].im[lane] * scale * sign};
    }
}

} // namespace risce::air::receiver
