#include "likelihood/candidates.h"

#include <algorithm>

namespace risce::likelihood
{

std::vector<Index> strongest(const Eigen::VectorXd& profile, bool wraps,
                             const std::vector<Index>& offsets, const Eigen::VectorXd& weights,
                             Index count)
{
    constexpr Index guard = 2;
    const Index size = profile.size();
    std::vector<double> left(size);
    for (Index u = 0; u < weights.size(); ++u) {
        const Index offset =
            wraps ? (offsets[u] % size + size) % size : std::clamp(offsets[u], -size, size);
        for (Index point = 0; point < size; ++point) {
            const Index at = point + offset - (wraps && point + offset >= size ? size : 0);
            left[point] += weights[u] * profile[std::clamp<Index>(at, 0, size - 1)];
        }
    }
    std::vector<Index> chosen;
    while (static_cast<Index>(chosen.size()) < count) {
        const Index best = std::max_element(left.begin(), left.end()) - left.begin();
        if (left[best] < 0)
            break;
        chosen.push_back(best);
        std::fill(left.begin() + std::max<Index>(best - guard, 0),
                  left.begin() + std::min(best + guard + 1, size), -1.0);
    }
    return chosen;
}

void mark_apart(const Eigen::Map<const Eigen::MatrixXd>& parameters, const Nearness& axes,
                Index n_groups, bool* flags)
{
    for (Index u = 0; u < parameters.cols(); ++u)
        for (Index v = 0; v < parameters.cols(); ++v, flags += n_groups)
            for (Index axis = 0; axis < parameters.rows(); ++axis) {
                const double turns =
                    (parameters(axis, u) - parameters(axis, v)) / axes.period[axis];
                if (!(std::abs(turns - std::rint(turns)) * axes.period[axis] < axes.reach[axis]))
                    flags[axes.group[axis]] = false;
            }
}

} // namespace risce::likelihood
