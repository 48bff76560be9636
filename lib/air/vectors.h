// Vector arithmetic and an oscillator. No result depends on an array's address.
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

namespace risce::air::receiver
{

using Index = std::ptrdiff_t;
using Sample = std::complex<float>;
using Wide = std::complex<double>;
using Buffer = std::vector<Sample>;
using Reals = std::vector<double>;

constexpr double pi = 3.14159265358979323846;

/// `count` samples of each RF chain, which someone else owns.
struct Chains {
    const Sample* data;
    Index n_chains, count, stride;

    const Sample* operator[](Index chain) const { return data + chain * stride; }
};

/// Σ a·conj(b)
Wide dot(const Sample* a, const Sample* b, Index count);
double energy(const Sample* a, Index count);
Sample mean(const Sample* a, Index count);
/// to = from − offset
void subtract(Sample* to, const Sample* from, Sample offset, Index count);
/// to = a·b·weight, where `to` may be `a`.
void multiply(Sample* to, const Sample* a, const Sample* b, Sample weight, Index count);
/// to += a·conj(b)·weight
void correlate(Sample* to, const Sample* a, const Sample* b, Sample weight, Index count);
/// to += a·weight
void add_scaled(Sample* to, const Sample* a, Sample weight, Index count);
/// to = from[at], or false if an index is outside `size`.
bool take(Sample* to, const Sample* from, Index size, const Index* at, Index count);
/// to += |a|²
void add_powers(double* to, const Sample* a, Index count);
/// The value that `rank` of the `values` are below.
double ranked(Reals values, Index rank);
Index largest(const double* values, Index count);
Sample phasor(double angle);
/// to = exp(j·2π·scale·cycles)
void phasors(Sample* to, const float* cycles, float scale, Index count);
/// exp(j·step·at)
Buffer phasors(double step, const Index* at, Index count);
Index wrapped(Index value, Index period);

/// exp(j·step·i)
class Oscillator
{
public:
    explicit Oscillator(double step);
    /// to[i] = from[i]·exp(j·step·i)·weight
    void mix(Sample* to, const Sample* from, Index count, Sample weight = 1) const;
    /// to[i] += exp(j·step·i)·weight
    void add(Sample* to, Index count, Sample weight) const;

private:
    static constexpr Index run = 64;
    Wide leap;
    Sample table[run];
};

} // namespace risce::air::receiver
