// Python's view of the beamforming kernels. Shapes are checked here.
#include "analog.h"
#include "climb.h"
#include "flips.h"
#include "phasors.h"
#include "reception.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>

#include <tuple>

namespace py = pybind11;

namespace risce::beamforming
{
namespace
{

using namespace py::literals;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

void require(bool condition, const char* message)
{
    if (!condition)
        throw std::invalid_argument(message);
}

Link make_link(const Matrix& ue, const Matrix& bs, const Matrix& tones, Index n_streams, double snr,
               bool water_filling)
{
    require(ue.size() > 0 && bs.size() > 0 && tones.size() > 0, "an array is empty");
    require(bs.cols() == ue.cols() && tones.cols() == ue.cols(), "the numbers of paths differ");
    require(n_streams > 0 && snr > 0, "n_streams and snr must be positive");
    return {ue, bs, tones, n_streams, snr, water_filling};
}

auto rate(const Link& link, const Vector& gain)
{
    require(gain.size() == link.n_paths(), "gain must have one entry for each path");
    Vector slope;
    const double value = link.rate(gain, slope);
    return std::make_tuple(value, std::move(slope));
}

auto modes(const Link& link, const Vector& gain)
{
    require(gain.size() == link.n_paths(), "gain must have one entry for each path");
    require(link.has_room_for_streams(), "ue and bs must have a row for each stream");
    Modes found = link.modes(gain);
    return std::make_tuple(std::move(found.left), std::move(found.right), std::move(found.strength),
                           std::move(found.power));
}

// The modes as baseband weights: to_ue·left [K·Rr, Ns], to_bs·right·√power [K·Rt, Ns], and each
// stream's strength times its power [K, Ns].
auto baseband(const Link& link, const Vector& gain, const Matrix& to_ue, const Matrix& to_bs)
{
    const auto [left, right, strength, power] = modes(link, gain);
    const Index n_tones = power.rows(), n_streams = power.cols();
    const auto on_each_tone = [&](const Matrix& to_chains, const Matrix& vectors) {
        const Index n_chains = to_chains.rows(), size = to_chains.cols();
        require(size * n_tones == vectors.rows(), "the numbers of directions differ");
        Matrix result(n_tones * n_chains, n_streams);
        for (Index k = 0; k < n_tones; ++k)
            result.middleRows(k * n_chains, n_chains) =
                to_chains.lazyProduct(vectors.middleRows(k * size, size));
        return result;
    };
    Matrix f_bb = on_each_tone(to_bs, right);
    for (Index k = 0; k < n_tones; ++k)
        for (Index i = 0; i < n_streams; ++i)
            f_bb.col(i).segment(k * to_bs.rows(), to_bs.rows()) *= std::sqrt(power(k, i));
    RealMatrix received = strength.cwiseProduct(power);
    return std::make_tuple(on_each_tone(to_ue, left), std::move(f_bb), std::move(received));
}

Surface make_surface(Matrix along_y, Matrix along_z, Vector fixed)
{
    require(along_y.rows() > 0 && along_z.rows() > 0, "the surface has no element");
    require(along_y.cols() == along_z.cols(), "the numbers of paths differ");
    return {std::move(along_y), std::move(along_z), std::move(fixed)};
}

Vector gains(const Surface& surface, const Vector& pattern)
{
    require(pattern.size() == surface.n_elements(), "pattern must have one entry for each element");
    return surface.gains(pattern);
}

Matrix focus(const Surface& surface, const Matrix& slopes)
{
    require(slopes.cols() == surface.n_paths(), "slopes must have one column for each path");
    Matrix patterns(slopes.rows(), surface.n_elements());
    for (Index i = 0; i < slopes.rows(); ++i)
        patterns.row(i) = surface.per_element(slopes.row(i)).conjugate();
    return patterns;
}

// Binds a climb so that it takes starts [S, M], and returns where each ended and its rate.
template <typename... Options>
auto from_each(double (*climb)(const Link&, const Surface&, Vector&, Options...))
{
    return [climb](const Link& link, const Surface& surface, Matrix patterns, Options... options) {
        require(link.n_paths() == surface.n_paths(), "the numbers of paths differ");
        require(patterns.cols() == surface.n_elements(), "starts need a column for each element");
        Eigen::VectorXd rates(patterns.rows());
        for (Index i = 0; i < patterns.rows(); ++i) {
            Vector pattern = patterns.row(i);
            rates[i] = climb(link, surface, pattern, options...);
            patterns.row(i) = pattern;
        }
        return std::make_tuple(std::move(patterns), std::move(rates));
    };
}

ScalarLink make_scalar_link(const Matrix& elements, const Matrix& response, const Vector& direct)
{
    require(elements.size() > 0 && response.size() > 0, "an array is empty");
    require(response.rows() == elements.rows() && direct.size() == elements.rows(),
            "the numbers of tones differ");
    return {elements, response, direct};
}

auto climb_choices(const ScalarLink& link, Choices choices, int max_sweeps)
{
    require(choices.cols() == link.n_elements(), "starts need a column for each element");
    require((choices.array() >= 0 && choices.array() < link.n_states()).all(),
            "starts must hold the numbers of states");
    Eigen::VectorXd rates(choices.rows());
    for (Index i = 0; i < choices.rows(); ++i)
        rates[i] = link.climb(choices.row(i).data(), max_sweeps);
    return std::make_tuple(std::move(choices), std::move(rates));
}

auto analog(const Matrix& target, const Matrix& candidates, Index n_chains, const Vector& states,
            int max_sweeps, double tolerance)
{
    require(candidates.rows() == target.rows(), "the numbers of antennas differ");
    require(n_chains > 0 && n_chains <= target.rows(), "n_chains must be from 1 to the antennas");
    AnalogStage stage = fit_analog(target, candidates, n_chains, states, max_sweeps, tolerance);
    return std::make_tuple(std::move(stage.rf), std::move(stage.basis), std::move(stage.to_basis));
}

// Chains that point along some of `responses` [N, U], and the power that each column of their basis
// catches of paths with this `amplitude`.
auto steer(const Matrix& responses, const Eigen::VectorXd& amplitude, Index n_chains)
{
    require(amplitude.size() == responses.cols(), "the numbers of paths differ");
    const Matrix target = responses * amplitude.asDiagonal();
    auto stage = analog(target, responses, n_chains, {}, 0, 0);
    Eigen::VectorXd caught =
        std::get<1>(stage).adjoint().lazyProduct(target).rowwise().squaredNorm();
    return std::make_tuple(std::move(stage), std::move(caught));
}

auto reception(const Matrix& ue, const Matrix& bs, const Matrix& gain, const Matrix& noise,
               const Matrix& w_bb, const Matrix& f_bb)
{
    require(bs.cols() == ue.cols() && gain.cols() == ue.cols(), "the numbers of paths differ");
    require(noise.rows() == ue.rows() && noise.cols() == ue.rows(), "noise must be [Rr, Rr]");
    require(w_bb.rows() == gain.rows() * ue.rows() && f_bb.rows() == gain.rows() * bs.rows(),
            "w_bb and f_bb must have a row for each tone and chain");
    require(w_bb.cols() == f_bb.cols(), "the numbers of streams differ");
    Reception got = receive(ue, bs, gain, noise, w_bb, f_bb);
    return std::make_tuple(std::move(got.rate), std::move(got.sinr));
}

} // namespace

void bind_beamforming(py::module_& parent)
{
    py::module_ module = parent.def_submodule("beamforming");
    py::class_<Link>(module, "Link", py::module_local())
        .def(py::init(&make_link), "ue"_a, "bs"_a, "tones"_a, "n_streams"_a, "snr"_a,
             "water_filling"_a)
        .def("rate", &rate, "gain"_a, WithoutGil())
        .def("modes", &modes, "gain"_a, WithoutGil())
        .def("baseband", &baseband, "gain"_a, "to_ue"_a, "to_bs"_a, WithoutGil());
    py::class_<ScalarLink>(module, "ScalarLink", py::module_local())
        .def(py::init(&make_scalar_link), "elements"_a, "response"_a, "direct"_a)
        .def("climb", &climb_choices, "starts"_a, "max_sweeps"_a, WithoutGil());
    py::class_<Surface>(module, "Surface", py::module_local())
        .def(py::init(&make_surface), "along_y"_a, "along_z"_a, "fixed"_a)
        .def("gains", &gains, "pattern"_a, WithoutGil())
        .def("focus", &focus, "slopes"_a, WithoutGil());
    module.def("climb_phases", from_each(&climb_phases), "link"_a, "surface"_a, "starts"_a,
               "max_steps"_a, "tolerance"_a, WithoutGil());
    module.def("climb_states", from_each(&climb_states), "link"_a, "surface"_a, "starts"_a,
               "states"_a, "max_steps"_a, "n_trials"_a, WithoutGil());
    module.def("fit_analog", &analog, "target"_a, "candidates"_a, "n_chains"_a, "states"_a,
               "max_sweeps"_a, "tolerance"_a, WithoutGil());
    module.def("steer", &steer, "responses"_a, "amplitude"_a, "n_chains"_a);
    module.def("phasors", &phasors, "places"_a, "rates"_a, "scale"_a);
    module.def("receive", &reception, "ue"_a, "bs"_a, "gain"_a, "noise"_a, "w_bb"_a, "f_bb"_a,
               WithoutGil());
}

} // namespace risce::beamforming
