#include "likelihood/peaks.h"

namespace risce::likelihood
{
namespace
{

// Calls `visit(axis, step, before, after)` with the neighbours of `point` along each axis, for as
// long as it returns true.
template <typename Visit>
bool all_neighbours(const float* map, const std::vector<Ticks>& axes, Index point, Visit visit)
{
    Index stride = 1;
    for (std::size_t axis = 0; axis < axes.size(); stride *= axes[axis++].count) {
        const Index count = axes[axis].count;
        // Division in 32 bits is several times as fast.
        const Index step = static_cast<unsigned>(point) / static_cast<unsigned>(stride) %
                           static_cast<unsigned>(count);
        const float before = map[point + (step ? -1 : count - 1) * stride];
        const float after = map[point + (step + 1 < count ? 1 : 1 - count) * stride];
        if (!visit(axis, step, before, after))
            return false;
    }
    return true;
}

} // namespace

std::vector<Peak> find_peaks(const Eigen::ArrayXXf& map, const std::vector<Ticks>& axes,
                             Index count, float least)
{
    struct Maximum {
        Index point;
        double height;
    };
    std::vector<Maximum> maxima;
    const float* values = map.data();
    for (Index point = 0; point < map.size(); ++point) {
        const float at = values[point];
        if (!(at >= least))
            continue;
        double height = at;
        // The height is that of the parabolas through the neighbours.
        if (all_neighbours(values, axes, point, [&](auto, Index, float before, float after) {
                if (const double bend = 2.0 * at - before - after; bend > 0)
                    height += (after - before) * (after - before) / (8 * bend);
                return at >= before && at >= after;
            }))
            maxima.push_back({point, height});
    }
    keep_highest(maxima, count);

    std::vector<Peak> peaks;
    for (const Maximum& maximum : maxima) {
        Eigen::VectorXd position(axes.size());
        all_neighbours(values, axes, maximum.point,
                       [&](auto axis, Index step, float before, float after) {
                           const double bend = 2.0 * values[maximum.point] - before - after;
                           const double offset = bend > 0 ? (after - before) / (2 * bend) : 0;
                           position[axis] = axes[axis].first + axes[axis].step * (step + offset);
                           return true;
                       });
        peaks.push_back({std::move(position), maximum.height});
    }
    return peaks;
}

} // namespace risce::likelihood
