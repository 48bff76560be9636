// What the beamforming kernels share: NumPy's memory layout, and the choice of an element's state.
#pragma once

#include <Eigen/Core>
#include <complex>

namespace risce::beamforming
{

using Complex = std::complex<double>;
using Eigen::Index;
using Vector = Eigen::VectorXcd;
using Matrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using RealMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// The state s with the largest Re(conj(direction)·s). No states stands for the whole unit circle.
inline Complex aligned_state(Complex direction, const Vector& states)
{
    if (states.size() == 0) {
        const double length = std::sqrt(std::norm(direction));
        return length > 1e-140 ? direction / length : Complex(1.0);
    }
    Index best = 0;
    (direction.real() * states.real() + direction.imag() * states.imag()).maxCoeff(&best);
    return states[best];
}

} // namespace risce::beamforming
