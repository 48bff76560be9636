#include "likelihood/residual.h"

#include <cstring>

namespace risce::likelihood
{

Eigen::VectorXf profile(const View<float>& tensor, const View<float>& dictionary)
{
    const Matrix<float> by_tone = tensor.transpose();
    const Matrix<float> weighted = product(dictionary, product_with_adjoint(by_tone, by_tone));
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
        for (Index p = 0; p < y.rows(); ++p)
            for (Index k = 0; k < n_links; ++k)
                std::memcpy(&result(q * n_links + k, p), &links(p, k), sizeof(Complex));
    }
    return result;
}

} // namespace risce::likelihood
