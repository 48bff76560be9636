#include "vectors.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

namespace risce::air::receiver
{

namespace
{

using Samples = Eigen::Map<const Eigen::ArrayXcf>;

/// Calls `step` on the same few samples of `to`, of `constant` and of each of `from`, in turn.
/// Given whole arrays, Eigen would split them where `to` is aligned, and round the parts unalike.
template <typename Step, typename... From>
[[gnu::always_inline]] inline void in_runs(Step step, Index count, Sample* to, Sample constant,
                                           From... from)
{
    using Run = Eigen::Array<Sample, 4, 1>;
    using One = Eigen::Array<Sample, 1, 1>;
    const Run repeated = Run::Constant(constant);
    Index i = 0;
    for (; i + repeated.size() <= count; i += repeated.size())
        step(Run::Map(to + i), repeated, Run::Map(from + i)...);
    for (; i < count; ++i)
        step(One::Map(to + i), constant, One::Map(from + i)...);
}

} // namespace

[[gnu::noinline]] Wide dot(const Sample* a, const Sample* b, Index count)
{
    return (Samples(a, count) * Samples(b, count).conjugate()).sum();
}

[[gnu::noinline]] double energy(const Sample* a, Index count)
{
    return Eigen::ArrayXf::Map(reinterpret_cast<const float*>(a), 2 * count).square().sum();
}

[[gnu::noinline]] Sample mean(const Sample* a, Index count)
{
    // Eigen sums an expression from its start, but a bare array from where it is aligned.
    return std::conj(Samples(a, count).conjugate().sum()) / float(count);
}

[[gnu::noinline]] void subtract(Sample* to, const Sample* from, Sample offset, Index count)
{
    in_runs([](auto out, auto c, auto x) { out = x - c; }, count, to, offset, from);
}

[[gnu::noinline]] void multiply(Sample* to, const Sample* a, const Sample* b, Sample weight,
                                Index count)
{
    in_runs([](auto out, auto c, auto x, auto y) { out = c * (x * y); }, count, to, weight, a, b);
}

[[gnu::noinline]] void correlate(Sample* to, const Sample* a, const Sample* b, Sample weight,
                                 Index count)
{
    in_runs([](auto out, auto c, auto x, auto y) { out += c * (x * y.conjugate()); }, count, to,
            weight, a, b);
}

[[gnu::noinline]] void add_scaled(Sample* to, const Sample* a, Sample weight, Index count)
{
    in_runs([](auto out, auto c, auto x) { out += c * x; }, count, to, weight, a);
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

} // namespace risce::air::receiver
