// Arrays cross in C order: a tensor is [tones, slots, links], and parameters are [paths, axes].
#include "likelihood/candidates.h"
#include "likelihood/coherent.h"
#include "likelihood/evidence.h"
#include "likelihood/phaseless.h"
#include "likelihood/residual.h"
#include "likelihood/scan.h"
#include "likelihood/whiteness.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>

namespace py = pybind11;
using namespace pybind11::literals;

namespace risce::likelihood
{
namespace
{

template <typename T>
using Numbers = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Single = Numbers<std::complex<float>>;
using Shape = std::vector<py::ssize_t>;
constexpr py::ssize_t any = -1;

void require(bool condition, const std::string& message)
{
    if (!condition)
        throw py::value_error(message);
}

void require_shape(const char* name, const py::array& array, const Shape& shape)
{
    bool fits = array.ndim() == static_cast<py::ssize_t>(shape.size());
    for (py::ssize_t axis = 0; fits && axis < array.ndim(); ++axis)
        fits = shape[axis] == any ? array.shape(axis) > 0 : array.shape(axis) == shape[axis];
    if (!fits)
        throw py::value_error(std::string(name) + " has the wrong shape");
}

template <typename T>
Eigen::Matrix<T, Eigen::Dynamic, 1> vector(const char* name, const Numbers<T>& array,
                                           py::ssize_t size = any)
{
    require_shape(name, array, {size});
    return Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, 1>>(array.data(), array.size());
}

// The transpose of an array of two axes, which needs no copy.
template <typename T>
Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>>
columns(const char* name, const Numbers<T>& array, py::ssize_t count = any,
        py::ssize_t length = any)
{
    require_shape(name, array, {count, length});
    return {array.data(), array.shape(1), array.shape(0)};
}

Indices indices(const char* name, const Numbers<Index>& array, py::ssize_t size, Index stop)
{
    Indices result = vector(name, array, size);
    require(result.minCoeff() >= 0 && result.maxCoeff() < stop,
            name + std::string(" is out of range"));
    return result;
}

template <typename T>
Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>> by_tone(const Numbers<T>& array)
{
    require_shape("the tensor", array, {any, any, any});
    return {array.data(), array.shape(1) * array.shape(2), array.shape(0)};
}

Eigen::Map<const Matrix<float>> tensor(const Sounding& sounding, const Single& array)
{
    require_shape("the tensor", array,
                  {sounding.n_tones(), sounding.n_slots(), sounding.n_links()});
    return by_tone(array);
}

// Hands a matrix's storage over to NumPy.
template <typename Dense>
py::array to_numpy(Dense matrix, const Shape& shape)
{
    auto owned = std::make_unique<Dense>(std::move(matrix));
    const py::capsule owner(owned.get(), [](void* held) { delete static_cast<Dense*>(held); });
    return Numbers<typename Dense::Scalar>(shape, owned.release()->data(), owner);
}

py::array to_tensor(const Sounding& sounding, Matrix<float> matrix)
{
    return to_numpy(std::move(matrix),
                    {sounding.n_tones(), sounding.n_slots(), sounding.n_links()});
}

template <typename Work>
auto without_gil(Work work)
{
    const py::gil_scoped_release release;
    return work();
}

Parameters to_parameters(const Sounding& sounding, const Numbers<double>& array)
{
    Parameters parameters = columns("parameters", array, any, sounding.n_axes());
    require(parameters.allFinite(), "parameters are not finite");
    return parameters;
}

PathSet to_paths(const Sounding& sounding, const Numbers<double>& parameters,
                 const Numbers<Complex>& gain, Index n_ue_paths = 0)
{
    require(n_ue_paths == 0 || (n_ue_paths > 0 && gain.size() % n_ue_paths == 0),
            "n_ue_paths does not divide the paths");
    return {to_parameters(sounding, parameters), vector("gain", gain, parameters.shape(0)),
            n_ue_paths};
}

// An array's phases [axes, elements], whether it squints, and its weights [count, elements].
using ArraySpec = std::tuple<Numbers<double>, bool, Single>;

// `blocks` is [3, axes]. Each array's own axes come first among those of its `owner`.
Sounding make_sounding(const std::array<ArraySpec, n_arrays>& specs, const Numbers<Index>& frame,
                       const Numbers<double>& tone_rate, const Numbers<double>& node_ratio,
                       const Numbers<float>& node_weight, const Numbers<Index>& nearest_node,
                       const Numbers<Index>& owner, const Numbers<Index>& blocks, double coupling,
                       const Numbers<Index>& freedom, const Numbers<double>& precision,
                       const Numbers<bool>& is_pulled)
{
    const Index n_axes = owner.size(), n_tones = tone_rate.size(), n_nodes = node_ratio.size();
    const Indices owners = indices("owner", owner, any, 1 + n_arrays);
    require(std::is_sorted(owners.begin(), owners.end()) && (owners.array() == 0).count() == 1,
            "owner is not in order");
    const auto array = [&](Index name) {
        const auto& [phase, squints, weights] = specs[name];
        require(phase.ndim() == 2 && phase.shape(0) <= (owners.array() == 1 + name).count(),
                "phase has the wrong shape");
        return Array(columns("phase", phase), (owners.array() <= name).count(), squints,
                     columns("weights", weights, any, phase.shape(1)).transpose());
    };
    Sounding sounding{{array(ris), array(bs), array(ue)},
                      {},
                      vector("tone_rate", tone_rate),
                      vector("node_ratio", node_ratio),
                      columns("node_weight", node_weight, n_tones, n_nodes).transpose(),
                      indices("nearest_node", nearest_node, n_tones, n_nodes),
                      {}};
    const auto& arrays = sounding.arrays;
    sounding.frame = indices("frame", frame, arrays[ue].weights.rows(), arrays[bs].weights.rows());
    const auto block = columns("blocks", blocks, 3, n_axes);
    const Indices freedoms = indices("freedom", freedom, n_axes, 3);
    const Eigen::VectorXd precisions = vector("precision", precision, n_axes);
    const auto pulled = vector("is_pulled", is_pulled, n_axes);
    require(block.minCoeff() >= 0 && block.col(0).maxCoeff() <= 1 &&
                block.col(1).maxCoeff() <= arrays[ris].n_axes() &&
                block.col(2).maxCoeff() <= arrays[bs].n_axes() + arrays[ue].n_axes() &&
                (block.col(0).array() * block.col(1).array()).maxCoeff() == 0,
            "blocks is out of range");
    for (Index a = 0; a < n_axes; ++a) {
        Axis axis{block(a, 0),
                  block(a, 1),
                  block(a, 2),
                  1,
                  std::max<Index>(owners[a] - 1, ris),
                  static_cast<Freedom>(freedoms[a]),
                  precisions[a],
                  pulled[a]};
        if (axis.is_coupling())
            axis.weight = {0, static_cast<float>(-coupling)};
        sounding.axes.push_back(axis);
    }
    return sounding;
}

// The factors [length, paths] over the tones, the slots and the links, at the middle node.
py::tuple from_factors(const Sounding& sounding, const Factors& factors, Index n)
{
    const auto leading = [&](const Matrix<float>& blocks) {
        Matrix<double> rows = blocks.leftCols(n).transpose().cast<Complex>();
        return to_numpy(std::move(rows), {blocks.rows(), n});
    };
    const Index middle = sounding.n_nodes() / 2;
    return py::make_tuple(leading(factors.tone), leading(factors.slot[middle]),
                          leading(factors.link[middle]));
}

py::tuple factors_of(const Sounding& sounding, const Numbers<double>& array)
{
    const Parameters parameters = to_parameters(sounding, array);
    return from_factors(sounding, without_gil([&] { return sounding.factors(parameters, false); }),
                        parameters.cols());
}

Basis basis_of(const Sounding& sounding, const Parameters& parameters)
{
    return {sounding, parameters, sounding.factors(parameters, false)};
}

py::array tensor_of(const Sounding& sounding, const Numbers<double>& parameters,
                    const Numbers<Complex>& gain)
{
    const PathSet paths = to_paths(sounding, parameters, gain);
    return to_tensor(sounding, without_gil([&] {
                         return basis_of(sounding, paths.parameters).combine(paths.gain);
                     }));
}

// Each run of `gain.size()` paths, with those gains, is one candidate.
py::tuple match_of(const Sounding& sounding, const Single& residual, const Numbers<double>& array,
                   const Numbers<Complex>& gains)
{
    const auto data = tensor(sounding, residual);
    const Parameters parameters = to_parameters(sounding, array);
    const Eigen::VectorXcd gain = vector("gain", gains);
    const Index n = gain.size(), count = parameters.cols() / n;
    require(count * n == parameters.cols(), "gain does not divide the paths");
    Eigen::VectorXcd inner(count);
    Eigen::VectorXd norm(count);
    without_gil([&] {
        for (Index i = 0; i < count; ++i) {
            const Basis basis = basis_of(sounding, parameters.middleCols(i * n, n));
            inner[i] = gain.dot(basis.correlate(data));
            norm[i] = gain.dot(product(basis.gram(), gain).col(0)).real();
        }
    });
    return py::make_tuple(to_numpy(std::move(inner), {count}), to_numpy(std::move(norm), {count}));
}

// Re⟨derivative, tensor⟩ and ‖derivative‖², as [paths, axes].
py::tuple slopes_of(const Sounding& sounding, const Single& residual,
                    const Numbers<double>& parameters, const Numbers<Complex>& gain)
{
    const auto data = tensor(sounding, residual);
    const PathSet paths = to_paths(sounding, parameters, gain);
    auto [inner, norm] = without_gil([&] { return along_axes(sounding, paths, data); });
    const Shape shape{gain.size(), sounding.n_axes()};
    return py::make_tuple(to_numpy(std::move(inner), shape), to_numpy(std::move(norm), shape));
}

// A measurement, with the array that it reads and the length of its nuisance.
struct Held {
    py::array values;
    Index n_nuisances;
    std::unique_ptr<Measurement> measurement;
};

Held make_coherent(const Single& values, const std::optional<Numbers<double>>& time,
                   bool remove_mean)
{
    Eigen::VectorXd times;
    const auto data = by_tone(values);
    if (time)
        times = columns("time", *time, values.shape(1), values.shape(2)).reshaped();
    return {values, time.has_value(),
            std::make_unique<Coherent>(data, values.shape(2), std::move(times), remove_mean)};
}

Held make_bursts(const Single& values)
{
    const auto data = by_tone(values);
    return {values, 2 * values.shape(0) * values.shape(2),
            std::make_unique<Bursts>(data, values.shape(2))};
}

Held make_magnitudes(const Numbers<float>& values, float lowest, bool has_floor,
                     double response_weight, float loading)
{
    const auto data = by_tone(values);
    return {values, Magnitudes::n_nuisances * values.shape(0) * values.shape(2),
            std::make_unique<Magnitudes>(data, values.shape(2), lowest, has_floor, response_weight,
                                         loading)};
}

// The fields are those of `Solution` in measurement/base.py, in their order.
py::tuple refine_paths(const Sounding& sounding, const Held& held,
                       const Numbers<double>& parameters, const Numbers<Complex>& gain,
                       Index n_ue_paths, const Numbers<double>& nuisance, double n_samples,
                       double floor, double tolerance, int max_steps, bool is_partial)
{
    require_shape("the tensor", held.values,
                  {sounding.n_tones(), sounding.n_slots(), sounding.n_links()});
    const PathSet start = to_paths(sounding, parameters, gain, n_ue_paths);
    const Eigen::VectorXd first = vector("nuisance", nuisance, held.n_nuisances);
    Refined fit = without_gil([&] {
        return refine(sounding, *held.measurement, start, first,
                      {n_samples, floor, tolerance, max_steps, is_partial});
    });
    Point& point = fit.point;
    const Index n = gain.size(), size = point.whitening.rows();
    return py::make_tuple(to_numpy(std::move(point.paths.parameters), {n, sounding.n_axes()}),
                          to_numpy(std::move(point.paths.gain), {n}),
                          to_numpy(std::move(point.nuisance), {held.n_nuisances}),
                          to_tensor(sounding, std::move(point.residual)), point.cost, fit.objective,
                          point.separate_energy, fit.nuisance_variance, fit.nats_left,
                          fit.n_evaluations, from_factors(sounding, point.factors, n),
                          size ? py::object(to_numpy(std::move(point.whitening), {size, size}))
                               : py::none());
}

py::tuple uncertainty_of(const Sounding& sounding, const Numbers<double>& parameters,
                         const Numbers<Complex>& gain, Index n_ue_paths, double noise_var,
                         const std::optional<Numbers<double>>& tone_rate)
{
    const PathSet paths = to_paths(sounding, parameters, gain, n_ue_paths);
    const Eigen::VectorXd rate = tone_rate ? vector("tone_rate", *tone_rate) : Eigen::VectorXd();
    Uncertainty result = without_gil([&] {
        return uncertainty(sounding, paths, {noise_var, noise_var, noise_var}, rate);
    });
    const Index width = result.covariance.rows();
    return py::make_tuple(to_numpy(std::move(result.covariance), {gain.size(), width, width}),
                          result.nmse);
}

// The first value, the step and the count along each axis.
using TickSpecs = std::vector<std::tuple<double, double, Index>>;

std::pair<std::vector<Ticks>, Index> to_ticks(const TickSpecs& specs, Index n_axes)
{
    require(!specs.empty() && static_cast<Index>(specs.size()) <= n_axes,
            "ticks has the wrong shape");
    std::vector<Ticks> ticks;
    Index size = 1;
    for (const auto& [first, step, count] : specs) {
        require(count > 0, "a grid has no points");
        ticks.push_back({first, step, count});
        size *= count;
    }
    return {ticks, size};
}

using EndSpec = std::pair<TickSpecs, Single>;

// Each matrix is given as its transpose.
Scanner make_scanner(const Sounding& sounding, const TickSpecs& ticks, const Numbers<Index>& row,
                     const Single& by_row, const Numbers<Index>& column, const Single& by_column,
                     const Numbers<double>& curvatures, const Single& flattening,
                     const EndSpec& at_bs, const EndSpec& at_ue)
{
    const auto end = [&](Index name, const EndSpec& spec) {
        const Array& array = sounding.arrays[name];
        const auto [axes, size] = to_ticks(spec.first, array.n_axes());
        return EndGrid{axes, columns("response", spec.second, array.phase.rows(), size)};
    };
    const Array& array = sounding.arrays[ris];
    const Index n_elements = array.phase.rows();
    const auto [axes, size] = to_ticks(ticks, array.n_axes());
    SurfaceGrid surface{axes,
                        {},
                        columns("by_row", by_row, any, axes[0].count),
                        {},
                        columns("by_column", by_column, any, size / axes[0].count),
                        columns("curvatures", curvatures, any, array.n_axes()),
                        columns("flattening", flattening, curvatures.shape(0), n_elements)};
    surface.row = indices("row", row, n_elements, surface.by_row.cols());
    surface.column = indices("column", column, n_elements, surface.by_column.cols());
    const EndGrid first = end(bs, at_bs), second = end(ue, at_ue);
    return without_gil([&] { return Scanner(sounding, std::move(surface), first, second); });
}

// The parameters [found, axes] and the energies [found].
py::tuple find_paths(const Scanner& scanner, const Single& residual, const Numbers<double>& delays,
                     const Numbers<double>& parameters, const Numbers<Complex>& gain, Index side,
                     std::uint16_t rank, std::uint16_t n_leads, std::uint16_t width, double least)
{
    require(side >= ris && side <= ue && (side != ris || gain.size() == 1), "side is out of range");
    const Sounding& sounding = scanner.sounding();
    const auto data = tensor(sounding, residual);
    const PathSet partners = to_paths(sounding, parameters, gain);
    const Eigen::VectorXd at = vector("delays", delays);
    const std::vector<Peak> peaks = without_gil([&] {
        return scanner.find(data, at, partners, side, {rank, n_leads, width, least});
    });
    const Index count = static_cast<Index>(peaks.size());
    Parameters found(sounding.n_axes(), count);
    Eigen::VectorXd heights(count);
    for (Index i = 0; i < count; ++i) {
        found.col(i) = peaks[i].position;
        heights[i] = peaks[i].height;
    }
    return py::make_tuple(to_numpy(std::move(found), {count, sounding.n_axes()}),
                          to_numpy(std::move(heights), {count}));
}

// The dictionary is [tones, delays].
py::array profile_of(const Single& by_tone, const Single& dictionary)
{
    const auto data = columns("the tensor", by_tone);
    const auto rows = columns("dictionary", dictionary, by_tone.shape(0));
    return to_numpy(without_gil([&] { return profile(data, rows); }), {dictionary.shape(1)});
}

// From y [slots, frames, streams, tones], by `mix` [links, streams].
py::array whiten_of(const Numbers<Complex>& y, const Numbers<Complex>& mix,
                    const Numbers<Index>& frames)
{
    require_shape("y", y, {any, any, any, any});
    const Index n_slots = y.shape(0), n_streams = y.shape(2), n_tones = y.shape(3);
    const auto frame = vector("frame", frames);
    require_shape("mix", mix, {frame.size(), n_streams});
    require(frame.minCoeff() >= 0 && frame.maxCoeff() < y.shape(1), "a link's frame is not in y");
    const Eigen::Map<const Matrix<double>> data(y.data(), n_tones, y.size() / n_tones);
    const Eigen::Map<const Matrix<double>> weights(mix.data(), n_streams, frame.size());
    return to_numpy(without_gil([&] { return whiten(data, weights, frame, n_slots); }),
                    {n_tones, n_slots, frame.size()});
}

double energy_of(const py::array& values)
{
    if (Single::check_(values))
        return energy(static_cast<const std::complex<float>*>(values.data()), values.size());
    const Numbers<Complex> exact(values);
    return energy(exact.data(), exact.size());
}

py::dict spread_of(const Single& residual, double most_share)
{
    const auto data = by_tone(residual);
    const Index n_slots = residual.shape(1), n_links = residual.shape(2);
    Spread result = without_gil([&] { return spread(data, n_links, most_share); });
    const double total = result.by_row.sum(), peak = result.by_row.maxCoeff();
    return py::dict("gram_energy"_a = result.gram_energy, "total"_a = total, "peak"_a = peak,
                    "has_spike"_a = result.has_spike,
                    "by_link"_a = to_numpy(std::move(result.by_row), {n_slots, n_links}));
}

// Each factor is [length, paths].
py::list subspace_sums_of(const Single& residual, const Single& tone, const Single& slot,
                          const Single& link, const Single& gain)
{
    const auto data = by_tone(residual);
    const Eigen::VectorXcf gains = vector("gain", gain);
    const auto checked = [&](const Single& factor, int mode) -> Matrix<float> {
        return columns("a factor", factor, residual.shape(mode), gains.size()).transpose();
    };
    const std::array factors{checked(tone, 0), checked(slot, 1), checked(link, 2)};
    py::list result;
    for (const SubspaceSums& sums :
         without_gil([&] { return subspace_sums(data, factors, gains); }))
        result.append(py::dict("energy"_a = sums.energy, "trace"_a = sums.trace,
                               "gram_energy"_a = sums.gram_energy));
    return result;
}

py::tuple evidence_curve_of(const Numbers<double>& ratios, const Numbers<double>& strength,
                            const Numbers<double>& energy, double count, double n, double total)
{
    EvidenceCurve curve =
        evidence_curve(vector("ratios", ratios), vector("strength", strength),
                       vector("energy", energy, strength.size()), count, n, total);
    return py::make_tuple(to_numpy(std::move(curve.nats), {ratios.size()}),
                          to_numpy(std::move(curve.noise_var), {ratios.size()}));
}

// The offsets count from the first, and are rounded to whole points. They weigh |gain|².
std::vector<Index> strongest_of(const Numbers<double>& profile, bool wraps,
                                const Numbers<double>& offsets, const Numbers<Complex>& gain,
                                std::uint16_t count)
{
    std::vector<Index> points;
    for (const double offset : vector("offsets", offsets, gain.size()))
        points.push_back(std::lrint(std::clamp(offset - *offsets.data(), -1e15, 1e15)));
    return strongest(vector("profile", profile), wraps, points, vector("gain", gain).cwiseAbs2(),
                     count);
}

py::array coincide_of(const Numbers<double>& parameters, const Numbers<double>& reach,
                      const Numbers<double>& period, const Numbers<Index>& group)
{
    const Nearness axes{vector("reach", reach), vector("period", period, reach.size()),
                        vector("group", group, reach.size())};
    require(parameters.ndim() == 2 && parameters.shape(1) == reach.size(),
            "parameters has the wrong shape");
    require(axes.group.minCoeff() >= 0, "a group is negative");
    const Index count = parameters.shape(0), n_groups = axes.group.maxCoeff() + 1;
    Numbers<bool> flags(Shape{count, count, n_groups});
    std::fill_n(flags.mutable_data(), flags.size(), true);
    mark_apart({parameters.data(), reach.size(), count}, axes, n_groups, flags.mutable_data());
    return flags;
}

} // namespace

void bind_likelihood(py::module_& parent)
{
    py::module_ module = parent.def_submodule("likelihood");
    module.def("profile", &profile_of, "by_tone"_a, "dictionary"_a);
    module.def("whiten", &whiten_of, "y"_a, "mix"_a, "frame"_a);
    module.def("energy", &energy_of, "values"_a);
    module.def("spread", &spread_of, "residual"_a, "most_share"_a);
    module.def("subspace_sums", &subspace_sums_of, "residual"_a, "tone"_a, "slot"_a, "link"_a,
               "gain"_a);
    module.def("evidence_curve", &evidence_curve_of, "ratios"_a, "strength"_a, "energy"_a,
               "count"_a, "n"_a, "total"_a);
    module.def("strongest", &strongest_of, "profile"_a, "wraps"_a, "offsets"_a, "gain"_a,
               "count"_a);
    module.def("coincide", &coincide_of, "parameters"_a, "reach"_a, "period"_a, "owner"_a);
    module.def("coherent", &make_coherent, "values"_a, "time"_a, "remove_mean"_a);
    module.def("bursts", &make_bursts, "values"_a);
    module.def("magnitudes", &make_magnitudes, "values"_a, "lowest"_a, "has_floor"_a,
               "response_weight"_a, "loading"_a);
    py::class_<Held>(module, "Measurement", py::module_local());
    py::class_<Sounding>(module, "Sounding", py::module_local())
        .def(py::init(&make_sounding), "arrays"_a, "frame"_a, "tone_rate"_a, "node_ratio"_a,
             "node_weight"_a, "nearest_node"_a, "owner"_a, "blocks"_a, "coupling"_a, "freedom"_a,
             "precision"_a, "is_pulled"_a)
        .def("factors", &factors_of, "parameters"_a)
        .def("tensor", &tensor_of, "parameters"_a, "gain"_a)
        .def("match", &match_of, "residual"_a, "parameters"_a, "gain"_a)
        .def("slopes", &slopes_of, "residual"_a, "parameters"_a, "gain"_a)
        .def("refine", &refine_paths, "measurement"_a, "parameters"_a, "gain"_a, "n_ue_paths"_a,
             "nuisance"_a, "n_samples"_a, "floor"_a, "tolerance"_a, "max_steps"_a, "is_partial"_a)
        .def("uncertainty", &uncertainty_of, "parameters"_a, "gain"_a, "n_ue_paths"_a,
             "noise_var"_a, "tone_rate"_a);
    py::class_<Scanner>(module, "Scanner", py::module_local())
        .def(py::init(&make_scanner), "sounding"_a, "ticks"_a, "row"_a, "by_row"_a, "column"_a,
             "by_column"_a, "curvatures"_a, "flattening"_a, "at_bs"_a, "at_ue"_a,
             py::keep_alive<1, 2>())
        .def("find", &find_paths, "residual"_a, "delays"_a, "parameters"_a, "gain"_a, "side"_a,
             "rank"_a, "n_leads"_a, "width"_a, "least"_a);
}

} // namespace risce::likelihood
