#include "likelihood/residual.h"

namespace risce::likelihood
{
namespace
{

// AᴴA and AAᴴ have the same norm, so the smaller one serves. It is Hermitian, so strips of its
// lower half do.
double gram_energy(const View<float>& matrix)
{
    constexpr Index strip = 8;
    const Matrix<float> adjoint = matrix.adjoint();
    const bool is_tall = matrix.rows() > matrix.cols();
    const View<float> wide = is_tall ? View<float>(adjoint) : matrix;
    const View<float> tall = is_tall ? matrix : View<float>(adjoint);
    double sum = 0;
    for (Index first = 0; first < wide.rows(); first += strip) {
        const Index count = std::min(strip, wide.rows() - first);
        const Eigen::ArrayXXf part =
            power(product(wide.middleRows(first, count), tall.leftCols(first + count)));
        sum += 2 * part.sum() - part.rightCols(count).sum();
    }
    return sum;
}

} // namespace

Eigen::VectorXf profile(const View<float>& tensor, const View<float>& dictionary)
{
    const Matrix<float> adjoint = tensor.adjoint();
    const Matrix<float> weighted = product(dictionary, product(adjoint, tensor).conjugate());
    Eigen::VectorXf result = Eigen::VectorXf::Zero(dictionary.rows());
    for (Index p = 0; p < dictionary.cols(); ++p)
        for (Index d = 0; d < dictionary.rows(); ++d)
            result[d] += (weighted(d, p) * std::conj(dictionary(d, p))).real();
    return result;
}

Matrix<double> whiten(const View<double>& y, const View<double>& mix,
                      const Eigen::Matrix<Index, Eigen::Dynamic, 1>& frame, Index n_slots)
{
    const Index n_streams = mix.rows(), n_links = mix.cols(), per_slot = y.cols() / n_slots;
    Matrix<double> result(n_links * n_slots, y.rows()), links(y.rows(), n_links);
    for (Index q = 0; q < n_slots; ++q) {
        for (Index k = 0; k < n_links; ++k) {
            const Index first = q * per_slot + frame[k] * n_streams;
            links.col(k) = y.col(first) * mix(0, k);
            for (Index s = 1; s < n_streams; ++s)
                links.col(k) += y.col(first + s) * mix(s, k);
        }
        result.middleRows(q * n_links, n_links) = links.transpose();
    }
    return result;
}

Spread spread(const View<float>& tensor, Index n_links)
{
    const Index n_slots = tensor.rows() / n_links, n_tones = tensor.cols();
    Matrix<float> by_slot(n_links * n_tones, n_slots);
    for (Index p = 0; p < n_tones; ++p)
        by_slot.middleRows(p * n_links, n_links) =
            Eigen::Map<const Matrix<float>>(tensor.col(p).data(), n_links, n_slots);
    const Eigen::Map<const Matrix<float>> by_link(by_slot.data(), n_links, n_tones * n_slots);
    const Eigen::ArrayXXf energy = power(tensor);
    Eigen::VectorXf by_row = Eigen::VectorXf::Zero(tensor.rows());
    for (Index p = 0; p < n_tones; ++p)
        by_row += energy.col(p).matrix();
    return {{gram_energy(tensor), gram_energy(by_slot), gram_energy(by_link)}, by_row};
}

} // namespace risce::likelihood
