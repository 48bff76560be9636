#include "likelihood/scan.h"

namespace risce::likelihood
{
namespace
{

// The `rank` strongest components of the columns of `slice`, by power iteration.
Matrix<float> strongest_components(Matrix<float> slice, Index rank)
{
    if (rank == 0 || rank >= slice.cols())
        return slice;
    constexpr int n_steps = 5;
    Matrix<float> result(slice.rows(), std::min(rank, slice.rows()));
    for (Index component = 0; component < result.cols(); ++component) {
        Index strongest = 0;
        power(slice).colwise().sum().maxCoeff(&strongest);
        const Matrix<float> adjoint = slice.adjoint();
        Eigen::VectorXcf column = slice.col(strongest), row;
        for (int step = 0; step < n_steps; ++step) {
            row = product(adjoint, column.normalized()).normalized();
            column = product(slice, row);
        }
        result.col(component) = column;
        if (component + 1 < result.cols())
            slice -= product_with_adjoint(column, row);
    }
    return result;
}

// a · bᵀ, of two real matrices.
Eigen::ArrayXXf times_transpose(const Eigen::ArrayXXf& a, const Eigen::ArrayXXf& b)
{
    Eigen::ArrayXXf result = Eigen::ArrayXXf::Zero(a.rows(), b.rows());
    for (Index j = 0; j < b.rows(); ++j)
        for (Index k = 0; k < a.cols(); ++k)
            result.col(j) += a.col(k) * b(j, k);
    return result;
}

} // namespace

Scanner::Scanner(const Sounding& sounding, SurfaceGrid surface, EndGrid at_bs, EndGrid at_ue)
    : sounding_(sounding), surface_(sounding, std::move(surface)), ticks_{{{},
                                                                           std::move(at_bs.ticks),
                                                                           std::move(at_ue.ticks)}},
      by_frame_(product_with_adjoint(at_bs.response, sounding.arrays[bs].weights))
{
    by_link_[bs] = by_frame_(Eigen::all, sounding.frame);
    by_link_[ue] = product_with_adjoint(at_ue.response, sounding.arrays[ue].weights);
    pair_weight_ = 1 / (times_transpose(power(by_link_[ue]), power(by_link_[bs])) + least_energy);
}

Matrix<float> Scanner::at_end(Index side, const Eigen::Ref<const Parameters>& own) const
{
    const Array& array = sounding_.arrays[side];
    const Matrix<float> factor = product(array.weights, array.response(own));
    return side == bs ? factor(sounding_.frame, Eigen::all) : factor;
}

Eigen::ArrayXXf Scanner::map_of_both(const Matrix<float>& columns) const
{
    Eigen::ArrayXXf total = Eigen::ArrayXXf::Zero(pair_weight_.rows(), pair_weight_.cols());
    const Matrix<float> sent = by_frame_.conjugate();
    Matrix<float> heard(by_link_[ue].rows(), sent.cols());
    for (Index column = 0; column < columns.cols(); ++column) {
        heard.setZero();
        for (Index k = 0; k < columns.rows(); ++k)
            heard.col(sounding_.frame[k]) += by_link_[ue].col(k) * columns(k, column);
        total += power(product_with_adjoint(heard, sent));
    }
    return total * pair_weight_;
}

std::vector<Peak> Scanner::find(const View<float>& residual, const Eigen::VectorXd& delays,
                                const PathSet& partners, Index side, const Effort& effort) const
{
    const Index n = partners.gain.size(), n_links = sounding_.n_links();
    const auto own = [&](Index name) {
        const Array& array = sounding_.arrays[name];
        return partners.parameters.middleRows(array.first, array.n_axes());
    };
    // The partners' share of each link's factor, and the axes that the first stage searches.
    Matrix<float> known = Matrix<float>::Ones(n_links, 1);
    std::vector<Ticks> ticks = ticks_[side == bs ? bs : ue];
    Eigen::ArrayXXf weight;
    if (side == ris) {
        ticks.insert(ticks.end(), ticks_[bs].begin(), ticks_[bs].end());
    } else {
        const Eigen::VectorXcf gain = partners.gain.normalized().cast<std::complex<float>>();
        known = at_end(bs + ue - side, own(bs + ue - side)) * gain.asDiagonal();
        weight =
            1 / (times_transpose(power(by_link_[side]), power(known).rowwise().sum().transpose()) +
                 least_energy);
    }
    const Matrix<float> unknown = known.conjugate();
    // Links × slots for each partner, side by side.
    const auto slices_at = [&](double delay) {
        const auto row = partners.parameters.row(0).array();
        const Matrix<float> tone = tone_response(sounding_.tone_rate, row + (delay - row[0]));
        Matrix<float> slices = product(residual, tone.leftCols(n).conjugate());
        slices.resize(n_links, n * sounding_.n_slots());
        for (Index column = 0; side != ris && column < slices.cols(); ++column)
            slices.col(column).array() *= unknown.col(column / sounding_.n_slots()).array();
        return slices;
    };

    struct Ends : Peak {
        double delay;
    };
    std::vector<Ends> leads;
    for (const double delay : delays) {
        const Matrix<float> slices = slices_at(delay);
        const Eigen::ArrayXXf map =
            side == ris ? map_of_both(strongest_components(slices, effort.rank))
                        : power(product(by_link_[side], slices)).rowwise().sum() * weight;
        for (Peak& peak : find_peaks(map, ticks, effort.width, least_height * map.maxCoeff()))
            leads.push_back({std::move(peak), delay});
    }
    keep_highest(leads, effort.n_leads);

    const Array& surface = sounding_.arrays[ris];
    Lead lead{{}, {}, surface.response(own(ris)), energy(residual) / residual.size()};
    std::vector<Peak> found;
    double best = 0;
    for (const Ends& ends : leads) {
        Eigen::VectorXd path = partners.parameters.col(0);
        path[0] = ends.delay;
        Eigen::VectorXcf link = Eigen::VectorXcf::Ones(n_links);
        for (Index name = ue, first = 0; name >= bs; --name)
            if (side == ris || side == name) {
                const Array& array = sounding_.arrays[name];
                const Index count = static_cast<Index>(ticks_[name].size());
                const Index stop = name == bs ? sounding_.arrays[ue].first : path.size();
                path.segment(array.first, stop - array.first).setZero();
                path.segment(array.first, count) = ends.position.segment(first, count);
                link.array() *= at_end(name, path.segment(array.first, count)).col(0).array();
                first += count;
            }
        lead.scale =
            ((link.asDiagonal() * known).colwise().squaredNorm().array() + least_energy / n).sqrt();
        lead.slots = slices_at(ends.delay).transpose().lazyProduct(link.conjugate());
        lead.slots.resize(sounding_.n_slots(), n);
        lead.slots = lead.slots * lead.scale.cwiseInverse().asDiagonal();
        for (const Peak& wave : surface_.find(lead, effort.width, best, effort.least)) {
            found.push_back({path, wave.height});
            found.back().position.segment(surface.first, surface.n_axes()) += wave.position;
            best = std::max(best, wave.height);
        }
    }
    keep_highest(found, static_cast<Index>(found.size()));
    return found;
}

} // namespace risce::likelihood
