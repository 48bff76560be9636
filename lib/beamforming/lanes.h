// Complex arithmetic on several tones or elements at once, one in each vector lane.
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
    Complex sum() const { return {re.sum(), im.sum()}; }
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

// The rows of `matrix` spread over the lanes, as [⌈rows / n_lanes⌉, columns], zero past the last.
template <typename AnyMatrix>
std::vector<Lanes> in_lanes(const AnyMatrix& matrix)
{
    std::vector<Lanes> result((matrix.rows() + n_lanes - 1) / n_lanes * matrix.cols());
    for (Index row = 0; row < matrix.rows(); ++row)
        for (Index column = 0; column < matrix.cols(); ++column) {
            Lanes& lanes = result[row / n_lanes * matrix.cols() + column];
            lanes.re[row % n_lanes] = matrix(row, column).real();
            lanes.im[row % n_lanes] = matrix(row, column).imag();
        }
    return result;
}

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
