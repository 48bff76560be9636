#include "likelihood/surface_scan.h"

#include "likelihood/information.h"

namespace risce::likelihood
{
namespace
{

// The share of a wave's energy that its nearest point on the grid keeps.
constexpr double grid_share = 0.6;

} // namespace

SurfaceScan::SurfaceScan(const Sounding& sounding, SurfaceGrid grid)
    : sounding_(sounding), array_(sounding.arrays[ris]), grid_(std::move(grid)),
      mean_state_(array_.weights.mean())
{
}

Eigen::ArrayXXf SurfaceScan::map(const Eigen::VectorXcf& image) const
{
    const Index n_rows = grid_.by_row.cols(), n_columns = grid_.by_column.cols();
    Matrix<float> rows;
    if (n_rows * n_columns <= 2 * image.size()) { // On a lattice the first sum is a product too.
        Matrix<float> lattice = Matrix<float>::Zero(n_columns, n_rows);
        for (Index m = 0; m < image.size(); ++m)
            lattice(grid_.column[m], grid_.row[m]) += image[m];
        rows = product(grid_.by_column, lattice);
    } else {
        rows.setZero(grid_.by_column.rows(), n_rows);
        for (Index m = 0; m < image.size(); ++m)
            rows.col(grid_.row[m]) += grid_.by_column.col(grid_.column[m]) * image[m];
    }
    return power(product_with_adjoint(grid_.by_row, rows.conjugate()));
}

Matrix<float> SurfaceScan::factors(const Lead& lead, const Matrix<float>& waves) const
{
    const Index n = lead.scale.size();
    Matrix<float> each(waves.rows(), n * waves.cols());
    for (Index column = 0; column < each.cols(); ++column)
        each.col(column) = waves.col(column / n).cwiseProduct(lead.partners.col(column % n));
    Matrix<float> result = product(array_.weights, each);
    for (Index column = 0; column < each.cols(); ++column)
        parts(result).col(column) *= lead.scale[column % n];
    result.resize(lead.slots.size(), waves.cols());
    return result;
}

void SurfaceScan::weigh(const Lead& lead, std::vector<Peak>& peaks) const
{
    Parameters positions(array_.n_axes(), peaks.size());
    for (Index i = 0; i < positions.cols(); ++i)
        positions.col(i) = peaks[i].position;
    const Matrix<float> all = factors(lead, array_.response(positions));
    const Eigen::Map<const Eigen::VectorXcf> target(lead.slots.data(), lead.slots.size());
    for (Index i = 0; i < all.cols(); ++i)
        peaks[i].height = std::norm(all.col(i).dot(target)) /
                          (all.col(i).squaredNorm() + least_energy * lead.scale.squaredNorm());
}

Eigen::VectorXd SurfaceScan::climbed(const Lead& lead, const Eigen::VectorXd& position) const
{
    const Index n = array_.n_axes();
    Matrix<float> columns = factors(lead, array_.with_slopes(array_.response(position), n));
    columns.conservativeResize(Eigen::NoChange, n + 2);
    columns.col(n + 1) = lead.slots.reshaped();
    const Matrix<double> inner = gram<float>(columns).cast<Complex>();
    const double norm = inner(0, 0).real() + 1e-30, total = inner(n + 1, n + 1).real();
    const Complex gain = inner(0, n + 1) / norm;
    // What the wave leaves counts as noise against its curvature.
    const double left = std::max(total - std::norm(gain) * norm, 1e-6 * total) / lead.slots.size();
    Eigen::MatrixXd normal(n, n), gradient(n, 1);
    for (Index j = 0; j < n; ++j) {
        const Axis& axis = sounding_.axes[array_.first + j];
        for (Index i = 0; i < n; ++i)
            normal(i, j) = std::norm(gain) *
                           (inner(1 + i, 1 + j) - inner(1 + i, 0) * inner(0, 1 + j) / norm).real();
        normal(j, j) += left * axis.precision + (axis.freedom == Freedom::own ? 0 : 1e20);
        gradient(j) = (std::conj(gain) * (inner(1 + j, n + 1) - gain * inner(1 + j, 0))).real() -
                      axis.is_pulled * left * axis.precision * position[j];
    }
    const Eigen::MatrixXd step = solve_damped(normal, 1e-3, gradient);
    return step.size() ? Eigen::VectorXd(position + step) : position;
}

std::vector<Peak> SurfaceScan::peaks_under(const Lead& lead, const Eigen::VectorXcf& image,
                                           Index first, Index stop, Index count,
                                           double enough) const
{
    std::vector<Peak> peaks;
    // Under few patterns a wave's own energy, and so its height, may have faded deeply.
    const float share = least_height * std::min(lead.slots.size() / 16.f, 1.f);
    float least = 0;
    for (Index c = first; c < stop; ++c) {
        const Eigen::ArrayXXf heights = map(image.cwiseProduct(grid_.flattening.col(c)));
        least = std::max(least, share * heights.maxCoeff());
        for (const Peak& peak : find_peaks(heights, grid_.ticks, count, least)) {
            peaks.push_back({grid_.curvatures.col(c), peak.height});
            peaks.back().position.head(peak.position.size()) = peak.position;
        }
        keep_highest(peaks, count);
        if (static_cast<Index>(peaks.size()) == count)
            least = std::max(least, static_cast<float>(grid_share * peaks.back().height));
    }
    if (peaks.size() > 2 && enough > 0) {
        std::vector<Peak> highest(peaks.begin(), peaks.begin() + 1);
        weigh(lead, highest);
        if (highest[0].height > enough)
            return highest;
    }
    weigh(lead, peaks);
    return peaks;
}

std::vector<Peak> SurfaceScan::find(const Lead& lead, Index count, double rival, double least) const
{
    const double size = static_cast<double>(lead.slots.size());
    const double held = energy(lead.slots) - lead.noise_var * size;
    const double doubt = 2 * lead.noise_var * std::sqrt(size);
    if ((least > 0 && held + doubt < least) || energy(lead.slots) < grid_share * rival)
        return {};
    const Matrix<float> slots = lead.scale.asDiagonal() * lead.slots.adjoint();
    Matrix<float> images = product(slots, array_.weights);
    // The states' mean is a mirror, whose peak on the map would hide all others.
    images.colwise() -= (mean_state_ * slots.rowwise().sum()).eval();
    const Eigen::VectorXcf image =
        images.transpose().cwiseProduct(lead.partners).rowwise().sum().conjugate();
    // A map is not divided by each wave's energy. Under few patterns that fades, so the true wave
    // may be far down the list until it is weighed.
    const Index n_weighed = 2 * count + 256 / lead.slots.size();

    // But where a single wave is wanted, none will beat one that explains most of many values.
    const double enough = count == 1 && size >= 16 ? grid_share * energy(lead.slots) : 0;

    // A curvature that all paths share is the partner's.
    const bool is_shared =
        sounding_.axes[array_.first + array_.n_axes() - 1].freedom == Freedom::common;
    const Index n_curvatures = is_shared ? 1 : grid_.curvatures.cols();
    std::vector<Peak> found;
    for (Index first = 0, stop = 1; first < n_curvatures; first = stop, stop = 2 * stop + 1) {
        const auto peaks = peaks_under(lead, image, first, std::min(stop, n_curvatures),
                                       n_weighed + stop / 4, enough);
        found.insert(found.end(), peaks.begin(), peaks.end());
        keep_highest(found, 4 * count);
        if (!found.empty() && std::max(found[0].height, rival) >= grid_share * (held - least))
            break;
    }

    // One wave shows under several curvatures, and only at the top can different ones be compared.
    std::vector<Peak> distinct;
    for (Peak& peak : found) {
        const auto is_near = [&](const Peak& other) {
            for (std::size_t axis = 0; axis < grid_.ticks.size(); ++axis)
                if (std::abs(other.position[axis] - peak.position[axis]) > grid_.ticks[axis].step)
                    return false;
            return true;
        };
        if (peak.height < grid_share * found[0].height &&
            static_cast<Index>(distinct.size()) >= count)
            break;
        if (std::none_of(distinct.begin(), distinct.end(), is_near))
            distinct.push_back(peak);
    }
    for (int step = 0; step < (n_curvatures > 1 ? 2 : 0); ++step) {
        std::vector<Peak> higher = distinct;
        for (Peak& peak : higher)
            peak.position = climbed(lead, peak.position);
        weigh(lead, higher);
        for (std::size_t i = 0; i < higher.size(); ++i)
            if (higher[i].height > distinct[i].height)
                distinct[i] = higher[i];
    }
    keep_highest(distinct, count);
    return distinct;
}

} // namespace risce::likelihood
