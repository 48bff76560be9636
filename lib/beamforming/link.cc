#include "link.h"

#include <algorithm>
#include <cmath>

namespace risce::beamforming
{
namespace
{

// Gram–Schmidt. A column that adds no direction is replaced by one that does.
void orthonormalise(Eigen::Ref<Matrix> columns)
{
    for (Index i = 0; i < columns.cols(); ++i) {
        auto column = columns.col(i);
        const auto remove_earlier = [&] {
            for (Index j = 0; j < i; ++j)
                column -= columns.col(j).dot(column) * columns.col(j);
            return column.squaredNorm();
        };
        const double before = column.squaredNorm();
        double after = remove_earlier();
        if (after <= 1e-6 * before + 1e-280) {
            Index least_used = 0;
            columns.leftCols(i).cwiseAbs2().rowwise().sum().minCoeff(&least_used);
            column = Vector::Unit(columns.rows(), least_used);
            after = remove_earlier();
        }
        column *= 1 / std::sqrt(after);
    }
}

} // namespace

Link::Link(const Matrix& ue, const Matrix& bs, const Matrix& tones, Index n_streams, double snr,
           bool water_filling)
    : rows_(ue.rows()), columns_(bs.rows()), n_tones_(tones.rows()), n_streams_(n_streams),
      snr_(snr), water_filling_(water_filling), coupling_(rows_ * columns_, ue.cols()),
      tones_(in_lanes(tones))
{
    for (Index row = 0; row < rows_; ++row)
        for (Index column = 0; column < columns_; ++column)
            coupling_.row(row * columns_ + column) =
                ue.row(row).cwiseProduct(bs.row(column).conjugate());
}

const Lanes* Link::tones_from(Index first_tone) const
{
    return &tones_[first_tone / n_lanes * n_paths()];
}

void Link::decompose(const Matrix& coupled, Index first_tone, LaneSvd& svd) const
{
    const Lanes* tones = tones_from(first_tone);
    for (Index row = 0; row < rows_; ++row)
        for (Index column = 0; column < columns_; ++column) {
            Lanes sum;
            for (Index u = 0; u < n_paths(); ++u)
                sum = sum + tones[u] * coupled(row * columns_ + column, u);
            svd.at(row, column) = sum;
        }
    svd.decompose();
}

// Orders one tone's modes by strength and gives the first Ns their power.
void Link::share_power(const LaneSvd& svd, Index lane, std::vector<Stream>& streams) const
{
    for (Index column = 0; column < columns_; ++column)
        streams[column] = {column, svd.strength(column)[lane], 0.0};
    std::sort(streams.begin(), streams.end(),
              [](const Stream& a, const Stream& b) { return a.strength > b.strength; });
    const Index most = std::min(n_streams_, columns_);
    if (!water_filling_) {
        for (Index i = 0; i < most; ++i)
            streams[i].power = 1.0 / n_streams_;
        return;
    }
    // Floors count from the lowest, or at a low SNR they would swamp the power in rounding.
    const auto floor = [&](Index i) { return 1 / (snr_ * streams[i].strength + 1e-200); };
    const double lowest = floor(0);
    double volume = 1;
    Index active = 1;
    for (; active < most && (floor(active) - lowest) * active < volume; ++active)
        volume += floor(active) - lowest;
    for (Index i = 0; i < active; ++i)
        streams[i].power = std::max(volume / active - (floor(i) - lowest), 0.0);
}

double Link::rate(const Vector& gain, Vector& slope) const
{
    const Matrix coupled = coupling_ * gain.asDiagonal();
    LaneSvd svd(rows_, columns_);
    std::vector<Stream> streams(columns_);
    std::vector<RealLanes> weight(columns_);
    std::vector<Lanes> by_entry(rows_ * columns_);
    slope.setZero(n_paths());
    double total = 0;
    for (Index first = 0; first < n_tones_; first += n_lanes) {
        decompose(coupled, first, svd);
        std::fill(weight.begin(), weight.end(), RealLanes::Zero());
        for (Index lane = 0; lane < lanes_used(first); ++lane) {
            share_power(svd, lane, streams);
            for (const Stream& stream : streams)
                if (stream.power > 0) {
                    const double snr = snr_ * stream.power * stream.strength;
                    total += snr > 1e-3 ? std::log(1 + snr) : std::log1p(snr); // log is faster
                    weight[stream.column][lane] = 2 * snr_ * stream.power / (1 + snr);
                }
        }
        // d rate = Σ_i weight_i·Re((σ_i·u_i)ᴴ·dH·v_i). Optimal powers add nothing to first order.
        for (Index row = 0; row < rows_; ++row)
            for (Index column = 0; column < columns_; ++column) {
                Lanes sum;
                for (Index i = 0; i < columns_; ++i)
                    sum = sum + svd.at(row, i).conj() * svd.right(column, i) * weight[i];
                by_entry[row * columns_ + column] = sum;
            }
        for (Index u = 0; u < n_paths(); ++u) {
            Lanes sum;
            for (Index entry = 0; entry < coupling_.rows(); ++entry)
                sum = sum + by_entry[entry] * coupling_(entry, u);
            slope[u] += (sum * tones_from(first)[u]).sum();
        }
    }
    slope *= 1.0 / n_tones_;
    return total / n_tones_;
}

Modes Link::modes(const Vector& gain) const
{
    Modes modes{Matrix(n_tones_ * rows_, n_streams_), Matrix(n_tones_ * columns_, n_streams_),
                RealMatrix(n_tones_, n_streams_), RealMatrix(n_tones_, n_streams_)};
    const Matrix coupled = coupling_ * gain.asDiagonal();
    LaneSvd svd(rows_, columns_);
    std::vector<Stream> streams(columns_);
    for (Index first = 0; first < n_tones_; first += n_lanes) {
        decompose(coupled, first, svd);
        for (Index lane = 0; lane < lanes_used(first); ++lane) {
            const Index k = first + lane;
            share_power(svd, lane, streams);
            for (Index i = 0; i < n_streams_; ++i) {
                modes.strength(k, i) = streams[i].strength;
                modes.power(k, i) = streams[i].power;
                for (Index row = 0; row < rows_; ++row)
                    modes.left(k * rows_ + row, i) = svd.at(row, streams[i].column)[lane];
                for (Index row = 0; row < columns_; ++row)
                    modes.right(k * columns_ + row, i) = svd.right(row, streams[i].column)[lane];
            }
            orthonormalise(modes.left.middleRows(k * rows_, rows_));
        }
    }
    return modes;
}

} // namespace risce::beamforming
