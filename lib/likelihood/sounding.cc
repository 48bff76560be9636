#include "likelihood/sounding.h"

#include <algorithm>

namespace risce::likelihood
{
namespace
{

// How many derivatives at the surface the couplings use.
Index n_coupled(const Sounding& sounding)
{
    Index count = 0;
    for (const Axis& axis : sounding.axes)
        if (axis.is_coupling() && axis.freedom != Freedom::fixed)
            count = std::max(count, axis.slot);
    return count;
}

// What the array measures of each path at each node, and of its first `n_slopes` derivatives.
std::vector<Matrix<float>> measured(const Array& array, const Parameters& parameters,
                                    const Eigen::VectorXd& ratios, Index n_slopes)
{
    const auto own = parameters.middleRows(array.first, array.n_axes());
    std::vector<Matrix<float>> result;
    for (const double ratio : ratios) {
        if (array.squints || result.empty())
            result.push_back(
                product(array.weights, array.with_slopes(array.response(own, ratio), n_slopes)));
        else
            result.push_back(result.front());
    }
    return result;
}

// The length of a row if two axes' phases are those of a grid, row after row, and else 0.
Index row_length_of(const Eigen::MatrixXd& phase)
{
    Index length = 1;
    while (length < phase.rows() && phase(length, 0) == phase(0, 0))
        ++length;
    if (phase.cols() != 2 || phase.rows() % length)
        return 0;
    for (Index m = 0; m < phase.rows(); ++m)
        if (phase(m, 0) != phase(m - m % length, 0) || phase(m, 1) != phase(m % length, 1))
            return 0;
    return length;
}

} // namespace

Array::Array(Eigen::MatrixXd phases, Index first, bool squints, Matrix<float> weights)
    : phase(std::move(phases)), first(first), squints(squints), weights(std::move(weights)),
      interleaved_(2 * phase.rows(), phase.cols()), row_length_(row_length_of(phase))
{
    for (Index axis = 0; axis < phase.cols(); ++axis)
        for (Index i = 0; i < interleaved_.rows(); ++i)
            interleaved_(i, axis) = static_cast<float>(phase(i / 2, axis));
}

Matrix<float> Array::response(const Eigen::Ref<const Parameters>& own, double ratio) const
{
    if (row_length_ && own.rows() == 2) {
        const Matrix<float> rows = phasor(along(0).lazyProduct(own.row(0)) * (squints ? ratio : 1));
        const Matrix<float> columns =
            phasor(along(1).lazyProduct(own.row(1)) * (squints ? ratio : 1));
        Matrix<float> result(phase.rows(), own.cols());
        for (Index u = 0; u < own.cols(); ++u)
            for (Index row = 0; row < rows.rows(); ++row)
                result.col(u).segment(row * row_length_, row_length_) =
                    columns.col(u) * rows(row, u);
        return result;
    }
    Eigen::MatrixXd total = Eigen::MatrixXd::Zero(phase.rows(), own.cols());
    for (Index u = 0; u < own.cols(); ++u)
        for (Index axis = 0; axis < own.rows(); ++axis)
            total.col(u) += phase.col(axis) * (own(axis, u) * (squints ? ratio : 1));
    return phasor(total);
}

Eigen::VectorXd Array::along(Index axis) const
{
    if (axis == 0)
        return phase(Eigen::seq(0, Eigen::last, row_length_), 0);
    return phase.col(1).head(row_length_);
}

Matrix<float> Array::gram_with_slopes(const Eigen::Ref<const Parameters>& own) const
{
    if (!row_length_)
        return gram<float>(with_slopes(response(own), n_axes()));
    // A line of elements answers a direction as the tones answer a delay, but for the scale.
    const Matrix<float> rows = gram<float>(tone_response(along(0), own.row(0)));
    const Matrix<float> columns = gram<float>(tone_response(along(1), own.row(1)));
    const Index n = own.cols();
    Matrix<float> result(3 * n, 3 * n);
    for (Index j = 0; j < 3; ++j)
        for (Index i = 0; i < 3; ++i)
            result.block(i * n, j * n, n, n) =
                rows.block((i == 1) * n, (j == 1) * n, n, n)
                    .cwiseProduct(columns.block((i == 2) * n, (j == 2) * n, n, n));
    return result * static_cast<float>(phase.rows());
}

Matrix<float> Array::with_slopes(const Matrix<float>& waves, Index n_slopes) const
{
    const Index n = waves.cols();
    Matrix<float> result(waves.rows(), (1 + n_slopes) * n);
    Matrix<float> turned = waves * std::complex<float>(0, 1);
    result.leftCols(n) = waves;
    for (Index axis = 0; axis < n_slopes; ++axis)
        for (Index u = 0; u < n; ++u)
            parts(result).col((1 + axis) * n + u) = parts(turned).col(u) * interleaved_.col(axis);
    return result;
}

Matrix<float> tone_response(const Eigen::VectorXd& rate, const Eigen::RowVectorXd& delays)
{
    const Index count = delays.size();
    Matrix<float> result(rate.size(), 2 * count);
    result.leftCols(count) =
        phasor(rate.lazyProduct(delays)) * (1 / std::sqrt(static_cast<float>(rate.size())));
    const Eigen::VectorXcf slope = rate.cast<float>() * std::complex<float>(0, 1);
    result.rightCols(count) = slope.asDiagonal() * result.leftCols(count);
    return result;
}

Factors Sounding::factors(const Parameters& parameters, bool derivatives) const
{
    const Index n = parameters.cols(), coupled = n_coupled(*this);
    const auto at = [&](Index name, Index n_slopes) {
        return measured(arrays[name], parameters, node_ratio, n_slopes);
    };
    const auto at_end = [&](Index name) {
        return at(name, derivatives || coupled ? arrays[name].n_axes() : 0);
    };
    Factors result{tone_response(tone_rate, parameters.row(0)),
                   at(ris, derivatives ? arrays[ris].n_axes() : coupled),
                   {}};
    const std::vector<Matrix<float>> by_frame = at_end(bs), heard = at_end(ue);
    for (Index node = 0; node < n_nodes(); ++node) {
        const Matrix<float> sent = by_frame[node](frame, Eigen::all);
        Matrix<float> link(n_links(), sent.cols() + heard[node].cols() - n);
        for (Index first = 0; first < sent.cols(); first += n)
            link.middleCols(first, n) =
                sent.middleCols(first, n).cwiseProduct(heard[node].leftCols(n));
        for (Index first = n; first < heard[node].cols(); first += n)
            link.middleCols(sent.cols() + first - n, n) =
                sent.leftCols(n).cwiseProduct(heard[node].middleCols(first, n));
        result.link.push_back(std::move(link));
    }
    return result;
}

Basis::Basis(const Sounding& sounding, const Parameters& parameters, const Factors& factors)
    : n_paths_(parameters.cols())
{
    const Index n = n_paths_, width = n * sounding.n_nodes(), n_terms = 1 + n_coupled(sounding);
    const Index n_slots = sounding.n_slots(), n_links = sounding.n_links();
    tone_.resize(sounding.n_tones(), width);
    slot_.resize(n_slots, n_terms * width);
    link_.setZero(n_links, n_terms * width);
    for (Index node = 0; node < sounding.n_nodes(); ++node) {
        const Eigen::VectorXcf weight = sounding.node_weight.col(node).cast<std::complex<float>>();
        tone_.middleCols(node * n, n) = weight.asDiagonal() * factors.tone.leftCols(n);
        for (Index term = 0; term < n_terms; ++term)
            slot_.middleCols(term * width + node * n, n) =
                factors.slot[node].middleCols(term * n, n);
        link_.middleCols(node * n, n) = factors.link[node].leftCols(n);
        for (Index a = 0; a < sounding.n_axes(); ++a)
            if (const Axis& axis = sounding.axes[a];
                axis.is_coupling() && axis.freedom != Freedom::fixed)
                for (Index u = 0; u < n; ++u)
                    link_.col(axis.slot * width + node * n + u) +=
                        factors.link[node].col(axis.link * n + u) *
                        (axis.weight * static_cast<float>(parameters(a, u)));
    }
    spatial_.setZero(n_links * n_slots, width);
    for (Index column = 0; column < slot_.cols(); ++column) {
        auto to = spatial_.col(column % width);
        if (n_links == 1)
            to += slot_.col(column) * link_(0, column);
        else
            for (Index q = 0; q < n_slots; ++q)
                to.segment(q * n_links, n_links) += link_.col(column) * slot_(q, column);
    }
}

Matrix<double> Basis::gram() const
{
    const Index n = n_paths_, width = tone_.cols();
    const Matrix<float> terms =
        likelihood::gram<float>(slot_).cwiseProduct(likelihood::gram<float>(link_));
    Matrix<float> nodes = Matrix<float>::Zero(width, width);
    for (Index j = 0; j < terms.cols(); j += width)
        for (Index i = 0; i < terms.rows(); i += width)
            nodes += terms.block(i, j, width, width);
    nodes = nodes.cwiseProduct(likelihood::gram<float>(tone_));
    Matrix<double> result = Matrix<double>::Zero(n, n);
    for (Index j = 0; j < width; j += n)
        for (Index i = 0; i < width; i += n)
            result += nodes.block(i, j, n, n).cast<Complex>();
    return result;
}

Eigen::VectorXcd Basis::correlate(const View<float>& tensor) const
{
    const Matrix<float> at_delay = product(tensor, tone_.conjugate());
    Eigen::VectorXcd result = Eigen::VectorXcd::Zero(n_paths_);
    for (Index column = 0; column < tone_.cols(); ++column)
        result[column % n_paths_] += spatial_.col(column).dot(at_delay.col(column));
    return result;
}

Matrix<float> Basis::combine(const Eigen::VectorXcd& gain) const
{
    Matrix<float> weights = tone_;
    for (Index column = 0; column < weights.cols(); ++column)
        weights.col(column) *= std::complex<float>(gain[column % n_paths_]);
    return product_with_adjoint(spatial_, weights.conjugate());
}

} // namespace risce::likelihood
