#include "likelihood/terms.h"

#include <vector>

namespace risce::likelihood
{
namespace
{

// Adds ⟨term i of path u, term j of each path⟩ at unit scales, for j up to i, to `row`.
void add_row(const std::array<NodeGrams, 3>& grams, Index node, Index n_paths, Index i, Index u,
             std::complex<float>* __restrict row)
{
    for (Index j = 0; j <= i; ++j, row += n_paths) {
        const auto start = [&](const NodeGrams& gram) {
            const Index size = gram.n_blocks * n_paths;
            return gram.data + (node * size + gram.block[i] * n_paths + u) * size +
                   gram.block[j] * n_paths;
        };
        const auto first = start(grams[0]), second = start(grams[1]), third = start(grams[2]);
        for (Index v = 0; v < n_paths; ++v)
            row[v] += first[v] * second[v] * third[v];
    }
}

// U, where U + Uᵀ is the normal matrix of all terms.
Eigen::MatrixXf half_normal(const std::array<NodeGrams, 3>& grams, Index n_nodes,
                            const View<float>& scale)
{
    const Index n = scale.rows(), size = n + scale.size();
    Eigen::MatrixXf half = Eigen::MatrixXf::Zero(size, size);
    Eigen::VectorXcf row(scale.size());
    for (Index i = 0; i < scale.cols(); ++i)
        for (Index u = 0; u < n; ++u) {
            row.head((i + 1) * n).setZero();
            for (Index node = 0; node < n_nodes; ++node)
                add_row(grams, node, n, i, u, row.data());
            float* column = &half(0, n + i * n + u);
            for (Index j = 0; j <= i; ++j)
                for (Index v = 0; v < n; ++v) {
                    const auto inner = std::conj(scale(u, i)) * scale(v, j) * row[j * n + v];
                    column[n + j * n + v] = inner.real() * (i == j ? 0.5f : 1);
                    // The column of a gain's imaginary part is j times that of its real part.
                    if (j == 0)
                        column[v] = -inner.imag();
                }
        }
    half.topLeftCorner(n, n) = half.block(n, n, n, n);
    return half;
}

} // namespace

Eigen::MatrixXd tied_normal(const std::array<NodeGrams, 3>& grams, Index n_nodes,
                            const View<float>& scale, const Eigen::Map<const Eigen::MatrixXd>& ties)
{
    const Eigen::MatrixXf half = half_normal(grams, n_nodes, scale);
    const auto to_unknowns = [&](const Eigen::MatrixXd& matrix) {
        Eigen::MatrixXd result = Eigen::MatrixXd::Zero(matrix.rows(), ties.rows());
        for (Index term = 0; term < ties.cols(); ++term)
            for (Index unknown = 0; unknown < ties.rows(); ++unknown)
                if (ties(unknown, term) != 0)
                    result.col(unknown) += ties(unknown, term) * matrix.col(term);
        return result;
    };
    const Eigen::MatrixXd tied = to_unknowns(to_unknowns(half.cast<double>()).transpose());
    return tied + tied.transpose();
}

} // namespace risce::likelihood
