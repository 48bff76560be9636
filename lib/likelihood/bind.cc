// Arrays cross in C order: a tensor is [tones, slots, links] and a geometry [paths, 5].
#include "likelihood/evidence.h"
#include "likelihood/information.h"
#include "likelihood/places.h"
#include "likelihood/refine.h"
#include "likelihood/residual.h"
#include "likelihood/scan.h"
#include "likelihood/terms.h"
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
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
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
Eigen::Matrix<T, Eigen::Dynamic, 1> vector(const char* name, const Array<T>& array,
                                           py::ssize_t size = any)
{
    require_shape(name, array, {size});
    return Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, 1>>(array.data(), array.size());
}

template <typename Real>
Eigen::Map<const Matrix<Real>> tensor(const Sounding& sounding,
                                      const Array<std::complex<Real>>& array)
{
    require_shape("the tensor", array, {sounding.n_tones(), sounding.n_slots, sounding.n_links()});
    return {array.data(), sounding.n_slots * sounding.n_links(), sounding.n_tones()};
}

// Hands a matrix's storage over to NumPy.
template <typename Dense>
py::array to_numpy(Dense matrix, const Shape& shape)
{
    auto owned = std::make_unique<Dense>(std::move(matrix));
    const py::capsule owner(owned.get(), [](void* held) { delete static_cast<Dense*>(held); });
    return Array<typename Dense::Scalar>(shape, owned.release()->data(), owner);
}

py::array to_tensor(const Sounding& sounding, Matrix<double> matrix)
{
    return to_numpy(std::move(matrix), {sounding.n_tones(), sounding.n_slots, sounding.n_links()});
}

template <typename Work>
auto without_gil(Work work)
{
    const py::gil_scoped_release release;
    return work();
}

Geometry to_geometry(const Array<double>& array)
{
    require_shape("geometry", array, {any, n_axes});
    const Eigen::Map<const Geometry> geometry(array.data(), n_axes, array.shape(0));
    require(geometry.allFinite(), "geometry is not finite");
    return geometry;
}

void require_product(Index n_paths, Index n_ue_paths)
{
    require(n_ue_paths == 0 || (n_ue_paths > 0 && n_paths % n_ue_paths == 0),
            "n_ue_paths does not divide the paths");
}

PathSet to_paths(const Array<double>& geometry, const Array<Complex>& gain, Index n_ue_paths)
{
    require_product(gain.size(), n_ue_paths);
    return {to_geometry(geometry), vector("gain", gain, geometry.shape(0)), n_ue_paths};
}

Sounding make_sounding(const Array<Complex>& ris, const Array<Complex>& precoder,
                       const Array<Complex>& combiner, const std::vector<Index>& frame,
                       const Array<double>& tone_rate, const std::array<bool, n_axes>& visible)
{
    require_shape("ris", ris, {any, any, any});
    require_shape("precoder", precoder, {any, any});
    require_shape("combiner", combiner, {static_cast<py::ssize_t>(frame.size()), any});
    require(!frame.empty(), "there are no links");
    for (const Index index : frame)
        require(index >= 0 && index < precoder.shape(0), "a link's frame has no precoder");
    const auto rows = [](const Array<Complex>& array) -> Matrix<double> {
        return Eigen::Map<const Matrix<double>>(array.data(), array.shape(1), array.shape(0))
            .transpose();
    };
    const auto state = ris.unchecked<3>();
    const Index n_slots = ris.shape(0);
    Matrix<double> folded_ris(n_slots * ris.shape(1), ris.shape(2));
    for (Index z = 0; z < folded_ris.cols(); ++z)
        for (Index i = 0; i < folded_ris.rows(); ++i)
            folded_ris(i, z) = state(i % n_slots, i / n_slots, z);
    return {std::move(folded_ris),          n_slots, rows(precoder), rows(combiner), frame,
            vector("tone_rate", tone_rate), visible};
}

py::tuple factors_of(const Sounding& sounding, const Array<double>& array, bool derivatives)
{
    const Geometry geometry = to_geometry(array);
    const Factors all = without_gil([&] { return sounding.factors(geometry, derivatives); });
    const auto rows = [](const Matrix<double>& m) { return to_numpy(m, {m.cols(), m.rows()}); };
    return py::make_tuple(rows(all.slot), rows(all.link), rows(all.tone));
}

py::array tensor_of(const Sounding& sounding, const Array<double>& geometry,
                    const Array<Complex>& gain)
{
    const PathSet paths = to_paths(geometry, gain, 0);
    return to_tensor(sounding, without_gil([&] {
                         return synthesise(sounding.factors(paths.geometry, false), paths.gain);
                     }));
}

py::dict refine_paths(const Sounding& sounding, const Array<Complex>& y,
                      const Array<double>& geometry, const Array<Complex>& gain, Index n_ue_paths,
                      double n_samples, double floor, double tolerance, int max_steps,
                      const std::optional<Array<double>>& time, bool remove_mean, double rate)
{
    const auto data = tensor(sounding, y);
    const PathSet start = to_paths(geometry, gain, n_ue_paths);
    Drift drift{{}, remove_mean, rate};
    if (time) {
        require_shape("time", *time, {sounding.n_slots, sounding.n_links()});
        drift.time = Eigen::Map<const Eigen::VectorXd>(time->data(), time->size());
    }
    Refined fit = without_gil([&] {
        return refine(sounding, data, start, drift, {n_samples, floor, tolerance, max_steps});
    });
    const auto columns = [&](Matrix<double>& blocks) {
        const Index length = blocks.rows();
        return to_numpy(std::move(blocks), {gain.size(), length}).attr("T").cast<py::object>();
    };
    Factors& factors = fit.factors;
    return py::dict(
        "factors"_a =
            py::make_tuple(columns(factors.tone), columns(factors.slot), columns(factors.link)),
        "geometry"_a = to_numpy(std::move(fit.paths.geometry), {gain.size(), n_axes}),
        "gain"_a = to_numpy(std::move(fit.paths.gain), {gain.size()}), "offset"_a = fit.rate,
        "residual"_a = to_tensor(sounding, std::move(fit.residual)), "cost"_a = fit.cost,
        "objective"_a = fit.objective, "separate_energy"_a = fit.separate_energy,
        "offset_variance"_a = fit.rate_variance, "nats_left"_a = fit.nats_left,
        "grams"_a = std::move(fit.grams));
}

// `grams` are those that a refinement left, which spares forming them again, or null.
py::tuple uncertainty_of(const Sounding& sounding, const Array<double>& geometry,
                         const Array<Complex>& gain, Index n_ue_paths, double gain_prior,
                         double geometry_prior, const Array<double>& tone_rate, const Grams* grams)
{
    const PathSet paths = to_paths(geometry, gain, n_ue_paths);
    const Eigen::VectorXd rate = vector("tone_rate", tone_rate);
    require(!grams || grams->n_paths() == gain.size(), "grams are of other paths");
    Uncertainty result = without_gil([&] {
        const Prior prior{gain_prior, geometry_prior};
        if (grams)
            return uncertainty(sounding, paths, *grams, prior, rate);
        return uncertainty(sounding, paths, Grams::of(sounding.factors(paths.geometry, true)),
                           prior, rate);
    });
    return py::make_tuple(
        to_numpy(std::move(result.covariance), {gain.size(), n_parameters, n_parameters}),
        result.nmse);
}

Scanner make_scanner(const Sounding& sounding, const std::array<Index, n_axes>& grid)
{
    for (const Index points : grid)
        require(points > 0, "a grid has no points");
    return without_gil([&] { return Scanner(sounding, grid); });
}

// [peaks, 2]: the two angles.
py::array from_peaks(const std::vector<Peak>& peaks)
{
    Eigen::Matrix2Xd angles(2, peaks.size());
    for (Index i = 0; i < angles.cols(); ++i)
        angles.col(i) << peaks[i].first, peaks[i].second;
    return to_numpy(angles, {angles.cols(), 2});
}

// The places [candidates, 5] and the energies [candidates].
py::tuple from_candidates(const std::vector<Candidate>& candidates)
{
    const Index count = static_cast<Index>(candidates.size());
    Geometry places(n_axes, count);
    Eigen::VectorXd energy(count);
    for (Index i = 0; i < count; ++i) {
        places.col(i) = candidates[i].place;
        energy[i] = candidates[i].energy;
    }
    return py::make_tuple(to_numpy(std::move(places), {count, n_axes}),
                          to_numpy(std::move(energy), {count}));
}

using Single = Array<std::complex<float>>;

py::array ris_peaks(const Scanner& scanner, const Single& slots, std::uint16_t count)
{
    const Eigen::VectorXcf values = vector("slots", slots, scanner.sounding().n_slots);
    return from_peaks(without_gil([&] { return scanner.ris_peaks(values, count); }));
}

py::array link_peaks(const Scanner& scanner, const Single& links, std::uint16_t count)
{
    const Eigen::VectorXcf values = vector("links", links, scanner.sounding().n_links());
    return from_peaks(without_gil([&] { return scanner.link_peaks(values, count); }));
}

py::tuple scan_paths(const Scanner& scanner, const Single& residual, const Array<double>& delays,
                     std::uint16_t width)
{
    const auto data = tensor(scanner.sounding(), residual);
    const Eigen::VectorXd at = vector("delays", delays);
    return from_candidates(without_gil([&] { return scanner.paths(data, at, width); }));
}

py::tuple scan_lines(const Scanner& scanner, const Single& residual, int side,
                     const Array<double>& geometry, const Array<Complex>& gain,
                     const Array<double>& shifts, std::uint16_t width)
{
    require(side == bs || side == ue, "side is neither the BS's axis nor the user's");
    const auto data = tensor(scanner.sounding(), residual);
    const PathSet partners = to_paths(geometry, gain, 0);
    const Eigen::VectorXd by = vector("shifts", shifts);
    return from_candidates(without_gil(
        [&] { return scanner.lines(data, static_cast<Axis>(side), partners, by, width); }));
}

// The dictionary is [tones, delays].
py::array profile_of(const Single& by_tone, const Single& dictionary)
{
    require_shape("the tensor", by_tone, {any, any});
    require_shape("dictionary", dictionary, {by_tone.shape(0), any});
    const auto columns = [](const Single& array) {
        return Eigen::Map<const Matrix<float>>(array.data(), array.shape(1), array.shape(0));
    };
    const auto data = columns(by_tone), rows = columns(dictionary);
    return to_numpy(without_gil([&] { return profile(data, rows); }), {dictionary.shape(1)});
}

// From y [slots, frames, streams, tones], by `mix` [links, streams].
py::array whiten_of(const Array<Complex>& y, const Array<Complex>& mix, const Array<Index>& frames)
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
    const Array<Complex> exact(values);
    return energy(exact.data(), exact.size());
}

py::array row_energies_of(const Array<Complex>& values)
{
    require(values.size() > 0 && values.ndim() > 0, "values has the wrong shape");
    const Index n_rows = values.shape(0), length = values.size() / n_rows;
    Array<double> result(n_rows);
    for (Index row = 0; row < n_rows; ++row)
        result.mutable_data()[row] = energy(values.data() + row * length, length);
    return result;
}

Eigen::Map<const Matrix<float>> by_tone(const Single& residual)
{
    require_shape("the tensor", residual, {any, any, any});
    return {residual.data(), residual.shape(1) * residual.shape(2), residual.shape(0)};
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

// Each factor is [paths, length].
py::list fibre_sums_of(const Single& residual, const Single& tone, const Single& slot,
                       const Single& link, const Single& gain)
{
    const auto data = by_tone(residual);
    const Eigen::VectorXcf gains = vector("gain", gain);
    const auto columns = [&](const Single& factor, int mode) -> Matrix<float> {
        require_shape("a factor", factor, {gains.size(), residual.shape(mode)});
        return Eigen::Map<const Matrix<float>>(factor.data(), factor.shape(1), gains.size());
    };
    const std::array factors{columns(tone, 0), columns(slot, 1), columns(link, 2)};
    py::list result;
    for (const FibreSums& sums : without_gil([&] { return fibre_sums(data, factors, gains); }))
        result.append(py::dict("energy"_a = sums.energy, "trace"_a = sums.trace,
                               "gram_energy"_a = sums.gram_energy));
    return result;
}

py::array fit_gains_of(const Array<Complex>& gram, const Array<Complex>& correlation,
                       const Array<Complex>& start, Index n_ue_paths, double ridge)
{
    Eigen::VectorXcd gain = vector("gain", start);
    const Index n = gain.size();
    require_shape("gram", gram, {n, n});
    require_product(n, n_ue_paths);
    // Read by columns, a Hermitian matrix in C order is its own conjugate.
    const Matrix<double> matrix = Eigen::Map<const Matrix<double>>(gram.data(), n, n).conjugate();
    const Eigen::VectorXcd right = vector("correlation", correlation, n);
    for (int sweep = 0; sweep < (n_ue_paths ? 2 : 1); ++sweep)
        sweep_gains(gain, n_ue_paths, matrix, right, ridge);
    return to_numpy(std::move(gain), {n});
}

// `blocks` is [3, terms], `scale` [terms, paths] and `ties` [(1 + terms) · paths, unknowns].
py::array tied_normal_of(const Single& tone, const Single& slot, const Single& link,
                         const Array<Index>& blocks, const Single& scale, const Array<double>& ties)
{
    require_shape("scale", scale, {any, any});
    const Index n_terms = scale.shape(0), n_paths = scale.shape(1);
    require_shape("blocks", blocks, {3, n_terms});
    require_shape("ties", ties, {(1 + n_terms) * n_paths, any});
    const Index n_nodes = tone.shape(0), n_unknowns = ties.shape(1);
    const auto checked = [&](const Single& gram, Index mode) {
        const Index n_blocks = gram.shape(1), *block = blocks.data(mode);
        require_shape("a Gram matrix", gram, {n_nodes, n_blocks, n_paths, n_blocks, n_paths});
        for (Index term = 0; term < n_terms; ++term)
            require(block[term] >= 0 && block[term] < n_blocks,
                    "a block is not in its Gram matrix");
        return NodeGrams{gram.data(), n_blocks, block};
    };
    const std::array grams{checked(tone, 0), checked(slot, 1), checked(link, 2)};
    const Eigen::Map<const Matrix<float>> scales(scale.data(), n_paths, n_terms);
    const Eigen::Map<const Eigen::MatrixXd> tied(ties.data(), n_unknowns, ties.shape(0));
    return to_numpy(without_gil([&] { return tied_normal(grams, n_nodes, scales, tied); }),
                    {n_unknowns, n_unknowns});
}

py::tuple evidence_curve_of(const Array<double>& ratios, const Array<double>& strength,
                            const Array<double>& energy, double count, double n, double total)
{
    EvidenceCurve curve =
        evidence_curve(vector("ratios", ratios), vector("strength", strength),
                       vector("energy", energy, strength.size()), count, n, total);
    return py::make_tuple(to_numpy(std::move(curve.nats), {ratios.size()}),
                          to_numpy(std::move(curve.noise_var), {ratios.size()}));
}

// The offsets count from the first, and are rounded to whole points. They weigh |gain|².
std::vector<Index> strongest_of(const Array<double>& profile, bool wraps,
                                const Array<double>& offsets, const Array<Complex>& gain,
                                std::uint16_t count)
{
    std::vector<Index> points;
    for (const double offset : vector("offsets", offsets, gain.size()))
        points.push_back(std::lrint(std::clamp(offset - *offsets.data(), -1e15, 1e15)));
    return strongest(vector("profile", profile), wraps, points, vector("gain", gain).cwiseAbs2(),
                     count);
}

py::array coincide_of(const Array<double>& place, const Array<double>& reach,
                      const Array<double>& period, const Array<Index>& group)
{
    const Axes axes{vector("reach", reach), vector("period", period, reach.size()),
                    vector("group", group, reach.size())};
    require(place.ndim() == 2 && place.shape(1) == reach.size(), "place has the wrong shape");
    require(axes.group.minCoeff() >= 0, "a group is negative");
    const Index count = place.shape(0), n_groups = axes.group.maxCoeff() + 1;
    Array<bool> flags(Shape{count, count, n_groups});
    std::fill_n(flags.mutable_data(), flags.size(), true);
    mark_apart({place.data(), reach.size(), count}, axes, n_groups, flags.mutable_data());
    return flags;
}

} // namespace

void bind_likelihood(py::module_& parent)
{
    py::module_ module = parent.def_submodule("likelihood");
    module.def("profile", &profile_of, "by_tone"_a, "dictionary"_a);
    module.def("whiten", &whiten_of, "y"_a, "mix"_a, "frame"_a);
    module.def("energy", &energy_of, "values"_a);
    module.def("row_energies", &row_energies_of, "values"_a);
    module.def("spread", &spread_of, "residual"_a, "most_share"_a);
    module.def("fibre_sums", &fibre_sums_of, "residual"_a, "tone"_a, "slot"_a, "link"_a, "gain"_a);
    module.def("fit_gains", &fit_gains_of, "gram"_a, "correlation"_a, "gain"_a, "n_ue_paths"_a,
               "ridge"_a);
    module.def("tied_normal", &tied_normal_of, "tone"_a, "slot"_a, "link"_a, "blocks"_a, "scale"_a,
               "ties"_a);
    module.def("evidence_curve", &evidence_curve_of, "ratios"_a, "strength"_a, "energy"_a,
               "count"_a, "n"_a, "total"_a);
    module.def("strongest", &strongest_of, "profile"_a, "wraps"_a, "offsets"_a, "gain"_a,
               "count"_a);
    module.def("coincide", &coincide_of, "place"_a, "reach"_a, "period"_a, "group"_a);
    py::class_<Grams>(module, "Grams", py::module_local());
    py::class_<Sounding>(module, "Sounding", py::module_local())
        .def(py::init(&make_sounding), "ris"_a, "precoder"_a, "combiner"_a, "frame"_a,
             "tone_rate"_a, "visible"_a)
        .def("factors", &factors_of, "geometry"_a, "derivatives"_a = false)
        .def("tensor", &tensor_of, "geometry"_a, "gain"_a)
        .def("refine", &refine_paths, "y"_a, "geometry"_a, "gain"_a, "n_ue_paths"_a, "n_samples"_a,
             "floor"_a, "tolerance"_a, "max_steps"_a, "time"_a = py::none(),
             "remove_mean"_a = false, "offset"_a = 0.0)
        .def("uncertainty", &uncertainty_of, "geometry"_a, "gain"_a, "n_ue_paths"_a, "gain_prior"_a,
             "geometry_prior"_a, "tone_rate"_a, "grams"_a = py::none());
    py::class_<Scanner>(module, "Scanner", py::module_local())
        .def(py::init(&make_scanner), "sounding"_a, "grid"_a, py::keep_alive<1, 2>())
        .def("ris_peaks", &ris_peaks, "slots"_a, "count"_a)
        .def("link_peaks", &link_peaks, "links"_a, "count"_a)
        .def("paths", &scan_paths, "residual"_a, "delays"_a, "width"_a)
        .def("lines", &scan_lines, "residual"_a, "side"_a, "geometry"_a, "gain"_a, "shifts"_a,
             "width"_a);
}

} // namespace risce::likelihood
