// Measurements that have lost their phases. They see a field: the paths' tensor, and a static term
// that is unknown on each link and tone.
#pragma once

#include "likelihood/solver.h"

namespace risce::likelihood
{

// On each tone, all links of a slot have lost one phase that they share. The nuisance is the static
// term, as pairs of real numbers.
class Bursts : public Measurement
{
public:
    Bursts(Eigen::Map<const Matrix<float>> values, Index n_links);

    void compare(const Basis& basis, double ridge, Point& point) const override;
    Eigen::MatrixXd equations(const Sounding& sounding, const Point& point,
                              const Unknowns& unknowns) const override;

private:
    Eigen::Map<const Matrix<float>> values_;
    Index n_links_;
};

// Each value is √(|static + response · paths|² + floor), or `lowest` if that is more.
//
// The nuisance has four numbers for each link of each tone: the static term's real and imaginary
// parts, the floor and the response. The floor is fitted only if `has_floor`. The response is the
// radios' own gain on that tone. Its prior about 1 weighs as much as `response_weight` values of
// size 1, and is not counted in the cost.
//
// Errors on neighbouring tones are much alike. With a `loading` above 0 they have a free covariance
// over the tones, to which that share of their mean variance is added. The cost is then that of the
// whitened errors, by a matrix of determinant 1, and so follows the covariance's determinant.
class Magnitudes : public Measurement
{
public:
    static constexpr Index n_nuisances = 4;

    Magnitudes(Eigen::Map<const Eigen::MatrixXf> values, Index n_links, float lowest,
               bool has_floor, double response_weight, float loading);

    void compare(const Basis& basis, double ridge, Point& point) const override;
    Eigen::MatrixXd equations(const Sounding& sounding, const Point& point,
                              const Unknowns& unknowns) const override;

private:
    class Series;

    Eigen::Map<const Eigen::MatrixXf> values_;
    Index n_links_;
    float lowest_;
    bool has_floor_;
    double response_weight_;
    float loading_;
};

} // namespace risce::likelihood
