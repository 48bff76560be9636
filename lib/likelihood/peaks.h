// The local maxima of a map on a grid of any number of axes.
#pragma once

#include "likelihood/matrix.h"

#include <algorithm>
#include <vector>

namespace risce::likelihood
{

// Evenly spaced values along one axis of a grid.
struct Ticks {
    double first, step;
    Index count;
};

struct Peak {
    Eigen::VectorXd position; // along each axis, between the grid's points
    double height;
};

// Up to `count` of them that reach `least`, highest first. The first axis runs fastest, and all
// wrap around.
std::vector<Peak> find_peaks(const Eigen::ArrayXXf& map, const std::vector<Ticks>& axes,
                             Index count, float least);

// Keeps the `count` items of the greatest height, and sorts them by it.
template <typename Item>
void keep_highest(std::vector<Item>& items, Index count)
{
    std::stable_sort(items.begin(), items.end(),
                     [](const Item& a, const Item& b) { return a.height > b.height; });
    items.erase(items.begin() + std::min<Index>(count, items.size()), items.end());
}

} // namespace risce::likelihood
