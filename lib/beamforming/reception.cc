#include "reception.h"

#include <cmath>

namespace risce::beamforming
{
namespace
{

using Columns = Eigen::MatrixXcd;

// Gram–Schmidt in the inner product xᴴ·noise·y, which leaves noise·combiner in `heard`.
void whiten(Columns& combiner, const Matrix& noise, Columns& heard)
{
    heard = noise.lazyProduct(combiner);
    for (Index i = 0; i < combiner.cols(); ++i) {
        const double before = combiner.col(i).dot(heard.col(i)).real();
        for (Index j = 0; j < i; ++j) {
            const Complex overlap = combiner.col(j).dot(heard.col(i));
            combiner.col(i) -= overlap * combiner.col(j);
            heard.col(i) -= overlap * heard.col(j);
        }
        const double after = combiner.col(i).dot(heard.col(i)).real();
        const double scale = after > 1e-14 * std::abs(before) ? 1 / std::sqrt(after) : 0;
        combiner.col(i) *= scale;
        heard.col(i) *= scale;
    }
}

// Gram–Schmidt on E stacked on I, which leaves R⁻¹ in `inverse` for RᴴR = I + EᴴE. Forming EᴴE
// would lose a weak stream beside a strong one. Returns ln det(RᴴR).
double factorise(Columns& link, Columns& inverse)
{
    double log_determinant = 0;
    inverse.setIdentity();
    for (Index i = 0; i < link.cols(); ++i) {
        for (Index j = 0; j < i; ++j) {
            const Complex overlap =
                link.col(j).dot(link.col(i)) + inverse.col(j).dot(inverse.col(i));
            link.col(i) -= overlap * link.col(j);
            inverse.col(i) -= overlap * inverse.col(j);
        }
        const double excess = link.col(i).squaredNorm() + inverse.col(i).head(i).squaredNorm();
        log_determinant += std::log1p(excess);
        link.col(i) *= 1 / std::sqrt(1 + excess);
        inverse.col(i) *= 1 / std::sqrt(1 + excess);
    }
    return log_determinant;
}

} // namespace

Reception receive(const Matrix& ue, const Matrix& bs, const Matrix& gain, const Matrix& noise,
                  const Matrix& w_bb, const Matrix& f_bb)
{
    const Index n_tones = gain.rows(), n_streams = w_bb.cols();
    Reception result{Eigen::VectorXd(n_tones), RealMatrix(n_tones, n_streams)};
    Columns combiner, heard, sent, arrived, link, inverse(n_streams, n_streams);
    for (Index k = 0; k < n_tones; ++k) {
        combiner = w_bb.middleRows(k * ue.rows(), ue.rows());
        whiten(combiner, noise, heard);
        sent = bs.adjoint().lazyProduct(f_bb.middleRows(k * bs.rows(), bs.rows()));
        sent.array().colwise() *= gain.row(k).transpose().array();
        arrived = ue.lazyProduct(sent);
        link = combiner.adjoint().lazyProduct(arrived);
        result.rate[k] = factorise(link, inverse);
        for (Index i = 0; i < n_streams; ++i)
            result.sinr(k, i) = std::max(1 / inverse.row(i).squaredNorm() - 1, 0.0);
    }
    return result;
}

} // namespace risce::beamforming
