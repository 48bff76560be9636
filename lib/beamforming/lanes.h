// Small complex matrices on several tones at once, one tone in each vector lane.
#pragma once

#include "types.h"

#include <vector>

namespace risce::beamforming
{

constexpr Index n_lanes = 8;
using RealLanes = Eigen::Array<double, n_lanes, 1>;

struct Lanes {
    RealLanes re = RealLanes::Zero();
    RealLanes im = RealLanes::Zero();

    static Lanes all(Complex value)
    {
        return {RealLanes::Constant(value.real()), RealLanes::Constant(value.imag())};
    }
    Complex operator[](Index lane) const { return {re[lane], im[lane]}; }
    EIGEN_ALWAYS_INLINE RealLanes norm() const { return re * re + im * im; }
    EIGEN_ALWAYS_INLINE Lanes conj() const { return {re, -im}; }
    EIGEN_ALWAYS_INLINE Lanes operator*(const RealLanes& b) const { return {re * b, im * b}; }
    EIGEN_ALWAYS_INLINE Lanes operator*(const Lanes& b) const
    {
        return {re * b.re - im * b.im, re * b.im + im * b.re};
    }
    EIGEN_ALWAYS_INLINE Lanes operator*(Complex b) const
    {
        return {re * b.real() - im * b.imag(), re * b.imag() + im * b.real()};
    }
    EIGEN_ALWAYS_INLINE Lanes operator+(const Lanes& b) const { return {re + b.re, im + b.im}; }
    EIGEN_ALWAYS_INLINE Lanes operator-(const Lanes& b) const { return {re - b.re, im - b.im}; }
};

// The singular value decomposition H·V = U·Σ by one-sided Jacobi rotations. They take no branch
// that depends on the data, so all lanes go in step.
class LaneSvd
{
public:
    LaneSvd(Index rows, Index columns);

    // H before decompose(), and U·Σ after it. Its columns are in no order.
    Lanes& at(Index row, Index column) { return entries_[column * (rows_ + columns_) + row]; }
    Lanes& right(Index row, Index column) { return at(rows_ + row, column); }
    const RealLanes& strength(Index column) const { return strength_[column]; } // σ²

    void decompose();

private:
    bool rotate(Index p, Index q, const RealLanes& negligible);
    void measure();

    Index rows_, columns_;
    std::vector<Lanes> entries_; // H stacked on V, so that one rotation turns both.
    std::vector<RealLanes> strength_;
};

} // namespace risce::beamforming
