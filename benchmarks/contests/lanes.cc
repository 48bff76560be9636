// The SVD of every tone, and the search for an element's best state, with a tone in each lane.
#include "beamforming/flips.h"
#include "beamforming/link.h"
#include "contest.h"

#include <Eigen/Eigenvalues>

using namespace contest;
namespace lib = risce::beamforming;
using Eigen::ArrayXd, Eigen::ArrayXXd, Eigen::MatrixXcd;

// Eigen takes the eigenvectors of HᴴH, which is less exact than its JacobiSVD but faster.
void compare_modes(Index size, Index n_paths, Index n_tones)
{
    const lib::Matrix ue = lib::Matrix::Random(size, n_paths),
                      bs = lib::Matrix::Random(size, n_paths);
    const lib::Matrix tones = lib::Matrix::Random(n_tones, n_paths);
    const lib::Link link(ue, bs, tones, size, double(size), false);
    const lib::Vector gain = lib::Vector::Ones(n_paths);
    MatrixXcd waves(size * size, n_paths), coupled, channels, gram, left, by_wave;
    for (Index u = 0; u < n_paths; ++u)
        waves.col(u) = (ue.col(u) * bs.col(u).adjoint()).reshaped();
    Eigen::SelfAdjointEigenSolver<MatrixXcd> solver(size);
    lib::Vector ours, theirs;
    const auto by_eigen = [&] {
        coupled = waves * gain.asDiagonal();
        channels.noalias() = coupled * tones.transpose();
        for (Index k = 0; k < n_tones; ++k) {
            auto channel = MatrixXcd::Map(channels.col(k).data(), size, size);
            gram = channel.adjoint().lazyProduct(channel);
            left = channel.lazyProduct(solver.compute(gram).eigenvectors());
            for (Index i = 0; i < size; ++i)
                left.col(i) *= 2 / (1 + solver.eigenvalues()[i]);
            channel = left.lazyProduct(solver.eigenvectors().adjoint()).conjugate();
        }
        by_wave.noalias() = channels * tones;
        theirs = by_wave.cwiseProduct(waves).colwise().sum() / double(n_tones);
    };
    report(
        "The rate's slope by SVDs of " + shape(size, size) + ", for " + std::to_string(n_paths) +
            " waves on " + std::to_string(n_tones) + " tones",
        [&] { link.rate(gain, ours); }, "Eigen's SelfAdjointEigenSolver", {by_eigen},
        [&] { return gap(ours, theirs); });
}

// One sweep of ScalarLink::climb for two states. Eigen's complex arrays have no vectorised abs2 or
// real, so the parts are apart.
struct WholeColumns {
    ArrayXXd re, im;                   // [K, M]
    ArrayXXd response_re, response_im; // [K, 2]

    double sweep(std::vector<Index>& choice) const
    {
        ArrayXd h_re = ArrayXd::Zero(re.rows()), h_im = h_re, x;
        const auto real = [&](Index m, auto a, auto b) { return re.col(m) * a - im.col(m) * b; };
        const auto imag = [&](Index m, auto a, auto b) { return re.col(m) * b + im.col(m) * a; };
        for (Index m = 0; m < re.cols(); ++m) {
            h_re += real(m, response_re.col(choice[m]), response_im.col(choice[m]));
            h_im += imag(m, response_re.col(choice[m]), response_im.col(choice[m]));
        }
        ArrayXd inverse = (1 + h_re.square() + h_im.square()).inverse(), step_re, step_im;
        for (Index m = 0; m < re.cols(); ++m) {
            const Index from = choice[m], to = 1 - from;
            const auto a = response_re.col(to) - response_re.col(from);
            const auto b = response_im.col(to) - response_im.col(from);
            step_re = real(m, a, b), step_im = imag(m, a, b);
            x = (step_re * (2 * h_re + step_re) + step_im * (2 * h_im + step_im)) * inverse;
            const double upper = x.sum();
            if (upper <= 0 ||
                ((upper <= x.square().sum() || x.minCoeff() < -0.5) && x.log1p().sum() <= 0))
                continue;
            choice[m] = to;
            h_re += step_re, h_im += step_im;
            inverse = (1 + h_re.square() + h_im.square()).inverse();
        }
        return (h_re.square() + h_im.square()).log1p().mean();
    }
};

void compare_flips(Index n_tones, Index n_elements)
{
    const lib::Matrix elements = lib::Matrix::Random(n_tones, 3)
                                     .eval()
                                     .lazyProduct(lib::Matrix::Random(3, n_elements).eval())
                                     .eval();
    lib::Matrix response = lib::Matrix::Ones(n_tones, 2);
    response.col(1) *= -1;
    const lib::ScalarLink link(elements, response, lib::Vector::Zero(n_tones));
    const WholeColumns columns{elements.real(), elements.imag(), response.real(), response.imag()};
    std::vector<Index> choice, start(n_elements);
    link.climb(start.data(), 1);
    double ours = 0, theirs = 0;
    report(
        "A sweep over " + std::to_string(n_elements) + " elements on " + std::to_string(n_tones) +
            " tones",
        [&] { ours = link.climb((choice = start).data(), 1); }, "Eigen's arrays",
        {[&] { theirs = columns.sweep(choice = start); }},
        [&] { return std::abs(ours / theirs - 1); }, false);
}

int main()
{
    compare_modes(3, 9, 128);
    compare_modes(3, 9, 8);
    compare_modes(6, 16, 32);
    compare_modes(4, 293, 128);
    compare_flips(32, 4096);
    compare_flips(128, 256);
    compare_flips(500, 4096);
}
