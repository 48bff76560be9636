// Times a kernel of lib/ and a library's ways of doing the same work. kernels.py reads the lines.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstdio>
#include <ctime>
#include <functional>
#include <string>
#include <vector>

namespace contest
{

using Eigen::Index;
using Work = std::function<void()>;

inline double microseconds_each(const Work& work, long count)
{
    const std::clock_t start = std::clock();
    for (long i = 0; i < count; ++i)
        work();
    return 1e6 * double(std::clock() - start) / CLOCKS_PER_SEC / double(count);
}

// The median processor time of each. They take turns, so that a busy moment hurts all alike.
inline std::vector<double> medians(const std::vector<Work>& works)
{
    constexpr int n_turns = 21;
    constexpr double turn_us = 1000;
    long count = 1;
    while (microseconds_each(works[0], count) * double(count) < turn_us)
        count *= 2;
    std::vector<std::vector<double>> times(works.size());
    for (int turn = 0; turn < n_turns; ++turn)
        for (std::size_t i = 0; i < works.size(); ++i)
            times[i].push_back(microseconds_each(works[i], count));
    std::vector<double> result;
    for (auto& each : times) {
        std::sort(each.begin(), each.end());
        result.push_back(each[n_turns / 2]);
    }
    return result;
}

// The library counts with the fastest of its `ways`. `gap` compares the results that they leave.
// Work that is not the kernel's reason for being is shown without a target.
inline void report(const std::string& work, const Work& ours, const std::string& library,
                   std::vector<Work> ways, const std::function<double()>& gap,
                   bool must_lead = true)
{
    ways.insert(ways.begin(), ours);
    const std::vector<double> times = medians(ways);
    std::printf("%s\t%g\t%s\t%g\t%g\t%d\n", work.c_str(), times[0], library.c_str(),
                *std::min_element(times.begin() + 1, times.end()), gap(), must_lead);
}

template <typename Matrix>
double gap(const Matrix& ours, const Matrix& theirs)
{
    return (ours - theirs).norm() / theirs.norm();
}

inline std::string shape(Index rows, Index columns)
{
    return std::to_string(rows) + "×" + std::to_string(columns);
}

} // namespace contest
