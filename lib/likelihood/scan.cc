#include "likelihood/scan.h"

#include <algorithm>

namespace risce::likelihood
{
namespace
{

constexpr double turn = 2 * EIGEN_PI;
// Added to a factor's energy, whose mean is 1, so that a null of the training is no peak.
constexpr float least_energy = 1e-3f;
constexpr int power_steps = 6;

Matrix<float> single(const Matrix<double>& matrix) { return matrix.cast<std::complex<float>>(); }

Matrix<float> grid_steering(Index size, Index points)
{
    const double last = turn * static_cast<double>(points - 1) / static_cast<double>(points);
    return single(steering(size, Eigen::RowVectorXd::LinSpaced(points, 0, last)));
}

// Moves `peak`'s height to the top of the parabola through three points, and returns its angle.
double interpolate(Index index, Index points, float before, float at, float after, Peak& peak)
{
    const double curvature = 2.0 * at - before - after;
    const double offset = curvature > 0 ? 0.5 * (after - before) / curvature : 0;
    peak.height += 0.25 * (after - before) * offset;
    return turn * (static_cast<double>(index) + offset) / static_cast<double>(points);
}

// The `count` highest local maxima of a map that wraps around, highest first.
std::vector<Peak> find_peaks(const Eigen::ArrayXXf& map, Index count)
{
    // A peak under this share of the highest is not worth following.
    const float least = 0.3f * map.maxCoeff();
    const Index rows = map.rows(), columns = map.cols();
    std::vector<Peak> peaks;
    for (Index j = 0; j < columns; ++j) {
        if (!(map.col(j).maxCoeff() >= least))
            continue;
        const Index left = (j ? j : columns) - 1, right = j + 1 < columns ? j + 1 : 0;
        for (Index i = 0; i < rows; ++i) {
            const float at = map(i, j);
            if (at < least || at < map(i, left) || at < map(i, right))
                continue;
            const Index up = (i ? i : rows) - 1, down = i + 1 < rows ? i + 1 : 0;
            if (at < std::max({map(up, j), map(down, j), map(up, left), map(up, right),
                               map(down, left), map(down, right)}))
                continue;
            Peak peak{0, 0, at};
            peak.first = interpolate(i, rows, map(up, j), at, map(down, j), peak);
            peak.second = interpolate(j, columns, map(i, left), at, map(i, right), peak);
            peaks.push_back(peak);
        }
    }
    const auto end = peaks.begin() + std::min<Index>(count, peaks.size());
    std::partial_sort(peaks.begin(), end, peaks.end(),
                      [](const Peak& a, const Peak& b) { return a.height > b.height; });
    peaks.erase(end, peaks.end());
    return peaks;
}

void sort_best_first(std::vector<Candidate>& candidates)
{
    std::stable_sort(candidates.begin(), candidates.end(),
                     [](const Candidate& a, const Candidate& b) { return a.energy > b.energy; });
}

// The unit vector along which `slice` is strongest, by power iteration.
Eigen::VectorXcf dominant_column(const Matrix<float>& slice)
{
    Index strongest = 0;
    power(slice).colwise().sum().maxCoeff(&strongest);
    const Matrix<float> adjoint = slice.adjoint();
    Eigen::VectorXcf column = slice.col(strongest).normalized();
    for (int step = 0; step < power_steps; ++step)
        column = product(slice, product(adjoint, column).normalized()).normalized();
    return column;
}

// The index of the grid point nearest to `angle`.
Index nearest(double angle, Index points)
{
    const double turns = angle / turn;
    return std::lround((turns - std::floor(turns)) * static_cast<double>(points)) % points;
}

// What the array on `side` contributes to each link, for paths at `angles`.
Matrix<float> side_factor(const Sounding& sounding, Axis side, const Steps& angles)
{
    if (side == ue)
        return single(product(sounding.combiner, steering(sounding.combiner.cols(), angles)));
    const Matrix<double> sent =
        product(sounding.precoder, steering(sounding.precoder.cols(), angles).conjugate());
    return single(sent(sounding.frame, Eigen::all));
}

} // namespace

Scanner::Scanner(const Sounding& sounding, const std::array<Index, n_axes>& grid)
    : sounding_(sounding), to_y_(grid_steering(sounding.n_ris_y(), grid[ris_y]).adjoint()),
      to_z_(grid_steering(sounding.ris.cols(), grid[ris_z]).conjugate())
{
    const Index n_slots = sounding.n_slots, n_elements = sounding.ris.size() / n_slots;
    patterns_ = single(sounding.ris.reshaped(n_slots, n_elements).adjoint());
    Eigen::ArrayXXf energy = Eigen::ArrayXXf::Constant(grid[ris_y], grid[ris_z], least_energy);
    for (Index q = 0; q < n_slots; ++q)
        energy += power(product(product(to_y_, folded(patterns_, q, to_y_.cols())), to_z_));
    ris_energy_ = energy.replicate(2, 2);

    sent_ = product(grid_steering(sounding.precoder.cols(), grid[bs]).transpose(),
                    single(sounding.precoder.adjoint()));
    heard_ = product(grid_steering(sounding.combiner.cols(), grid[ue]).adjoint(),
                     single(sounding.combiner.adjoint()));
    const Eigen::ArrayXXf sent = power(sent_), heard = power(heard_);
    energy.setConstant(grid[bs], grid[ue], least_energy);
    for (Index j = 0; j < grid[ue]; ++j)
        for (Index k = 0; k < sounding.n_links(); ++k)
            energy.col(j) += sent.col(sounding.frame[k]) * heard(j, k);
    link_weight_ = energy.inverse();
}

std::vector<Peak> Scanner::image_peaks(const Matrix<float>& image, const Eigen::ArrayXXf& energy,
                                       Index count) const
{
    const Matrix<float> map = product(product(to_y_, folded(image, 0, to_y_.cols())), to_z_);
    return find_peaks(power(map) / energy, count);
}

std::vector<Peak> Scanner::ris_peaks(const Eigen::VectorXcf& slots, Index count) const
{
    return image_peaks(product(patterns_, slots),
                       ris_energy_.topLeftCorner(to_y_.rows(), to_z_.cols()), count);
}

std::vector<Peak> Scanner::link_peaks(const Eigen::VectorXcf& links, Index count) const
{
    Matrix<float> by_frame = Matrix<float>::Zero(heard_.rows(), sent_.cols());
    for (Index k = 0; k < links.size(); ++k)
        by_frame.col(sounding_.frame[k]) += heard_.col(k) * links[k];
    return find_peaks(power(product(sent_, transposed(by_frame))) * link_weight_, count);
}

std::vector<Candidate> Scanner::paths(const View<float>& residual, const Eigen::VectorXd& delays,
                                      Index width) const
{
    const Matrix<float> at_delay = product(
        residual, single(tone_response(sounding_.tone_rate, delays.transpose()).conjugate()));
    std::vector<Candidate> found;
    for (Index d = 0; d < delays.size(); ++d) {
        const Matrix<float> slice = folded(at_delay, d, sounding_.n_links());
        const Matrix<float> by_slot = transposed(slice);
        Matrix<float> rest = slice;
        // Paths at one delay mix in the singular vectors, so a wide search tries the second too.
        for (Index rank = 0; rank < std::min<Index>({(width + 2) / 3, 2, slice.rows()}); ++rank) {
            const Eigen::VectorXcf direction = dominant_column(rest);
            rest -= product(direction, product(direction.adjoint(), rest));
            for (const Peak& ends : link_peaks(direction, width)) {
                const Eigen::Matrix<double, 1, 1> at_bs(ends.first), at_ue(ends.second);
                const Eigen::VectorXcf link = side_factor(sounding_, bs, at_bs)
                                                  .cwiseProduct(side_factor(sounding_, ue, at_ue));
                const Eigen::VectorXcf slots = product(by_slot, link.conjugate()) /
                                               std::sqrt(link.squaredNorm() + least_energy);
                for (const Peak& ris : ris_peaks(slots, width))
                    found.push_back(
                        {{delays[d], ris.first, ris.second, ends.first, ends.second}, ris.height});
            }
        }
    }
    sort_best_first(found);
    return found;
}

std::vector<Candidate> Scanner::lines(const View<float>& residual, Axis side,
                                      const PathSet& partners, const Eigen::VectorXd& shifts,
                                      Index width) const
{
    const Index n = partners.gain.size(), n_links = sounding_.n_links(), n_y = to_y_.cols();
    const Axis other = side == bs ? ue : bs;
    const Geometry& geometry = partners.geometry;
    const Matrix<float> known = side_factor(sounding_, other, geometry.row(other)) *
                                single(partners.gain.normalized()).col(0).asDiagonal();
    const Matrix<float> along_y = single(steering(n_y, geometry.row(ris_y)).conjugate());
    const Matrix<float> along_z = single(steering(to_z_.rows(), geometry.row(ris_z)).conjugate());
    const Matrix<double> tones = tone_response(sounding_.tone_rate, geometry.row(delay));
    const Matrix<double> shifted = tone_response(sounding_.tone_rate, shifts.transpose()) *
                                   std::sqrt(static_cast<double>(sounding_.n_tones()));

    const Matrix<float> dictionary = side == bs ? sent_(Eigen::all, sounding_.frame) : heard_;
    const Eigen::ArrayXXf link_energy =
        power(dictionary).matrix().lazyProduct(power(known).matrix()).array();
    const Eigen::ArrayXf total = link_energy.rowwise().sum() + least_energy;

    // First the line's own angle, from the energy in all slots: the RIS angles are not known yet.
    struct Lead {
        Index shift;
        Peak angle;
    };
    std::vector<Lead> leads;
    std::vector<Matrix<float>> slices;
    for (Index d = 0; d < shifts.size(); ++d) {
        Matrix<float> at_delay =
            product(residual, single((shifted.col(d).asDiagonal() * tones).conjugate()));
        Eigen::ArrayXf map = Eigen::ArrayXf::Zero(dictionary.rows());
        for (Index u = 0; u < n; ++u) {
            Eigen::Map<Matrix<float>> slice(&at_delay(0, u), n_links, sounding_.n_slots);
            slice = known.col(u).conjugate().asDiagonal() * slice;
            const Eigen::ArrayXXf by_slot = power(product(dictionary, slice));
            for (Index q = 0; q < by_slot.cols(); ++q)
                map += by_slot.col(q);
        }
        for (const Peak& angle : find_peaks(map / total, width))
            leads.push_back({d, angle});
        slices.push_back(std::move(at_delay));
    }
    std::stable_sort(leads.begin(), leads.end(),
                     [](const Lead& a, const Lead& b) { return a.angle.height > b.angle.height; });
    leads.resize(std::min<Index>(leads.size(), 2 * width));

    // Then the RIS angles, coherently over all partners.
    std::vector<Candidate> found;
    for (const Lead& lead : leads) {
        const Eigen::Matrix<double, 1, 1> angle(lead.angle.first);
        const Matrix<float> own = side_factor(sounding_, side, angle);
        Matrix<float> slots(sounding_.n_slots, n);
        Eigen::ArrayXXf energy = Eigen::ArrayXXf::Zero(to_y_.rows(), to_z_.cols());
        for (Index u = 0; u < n; ++u) {
            slots.col(u) =
                folded(slices[lead.shift], u, n_links).transpose().lazyProduct(own.conjugate());
            energy += (own.cwiseProduct(known.col(u)).squaredNorm() + least_energy / n) *
                      ris_energy_.block(nearest(geometry(ris_y, u), energy.rows()),
                                        nearest(geometry(ris_z, u), energy.cols()), energy.rows(),
                                        energy.cols());
        }
        const Matrix<float> images = product(patterns_, slots);
        Matrix<float> image = Matrix<float>::Zero(images.rows(), 1);
        for (Index u = 0; u < n; ++u)
            for (Index z = 0; z < along_z.rows(); ++z)
                image.col(0).segment(z * n_y, n_y) +=
                    images.col(u).segment(z * n_y, n_y).cwiseProduct(along_y.col(u)) *
                    along_z(z, u);
        for (const Peak& ris : image_peaks(image, energy, width)) {
            found.push_back({{shifts[lead.shift], ris.first, ris.second, 0, 0}, ris.height});
            found.back().place[side] = lead.angle.first;
        }
    }
    sort_best_first(found);
    return found;
}

} // namespace risce::likelihood
