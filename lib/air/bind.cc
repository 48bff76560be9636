// The simulated channel's inner loop: delays each path's samples and sums them into RF chains.
#include "vectors.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include <algorithm>
#include <cstdint>

namespace py = pybind11;

namespace risce::air
{

namespace
{

using Sample = std::complex<float>;
using Samples = py::array_t<Sample, py::array::c_style>;
using Shifts = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Index = py::ssize_t;

void add_paths(Samples chains, Index first, const Samples& paths, const Shifts& shifts,
               const Samples& weights, Index lag)
{
    auto out = chains.mutable_unchecked<3>();
    const auto in = paths.unchecked<3>();
    const auto shift = shifts.unchecked<1>();
    const auto weight = weights.unchecked<3>();
    const Index n_chains = out.shape(0), length = out.shape(2), n_paths = in.shape(1);
    const Index n_symbols = weight.shape(0) - 1, n_earlier = in.shape(0) - n_symbols;
    if (n_symbols < 0 || n_earlier < 0 || first < 0 || first + n_symbols > out.shape(1) ||
        in.shape(2) != length || shift.shape(0) != n_paths || weight.shape(1) != n_chains ||
        weight.shape(2) != n_paths || lag < 0 || lag > length)
        throw py::value_error("the shapes of chains, paths, shifts and weights do not agree");
    for (Index path = 0; path < n_paths; ++path)
        if (shift(path) < 0 || shift(path) > n_earlier * length)
            throw py::value_error("a shift reaches before the first of the paths' symbols");

    py::gil_scoped_release released;
    for (Index symbol = 0; symbol < n_symbols; ++symbol)
        for (Index path = 0; path < n_paths; ++path)
            // A run ends where the weights switch, or where the path's own symbol does.
            for (Index at = 0, count = 0; at < length; at += count) {
                const Index source = (n_earlier + symbol) * length + at - shift(path);
                count = std::min((at < lag ? lag : length) - at, length - source % length);
                const Sample* run = &in(source / length, path, source % length);
                for (Index chain = 0; chain < n_chains; ++chain)
                    if (const Sample w = weight(symbol + (at >= lag), chain, path); w != Sample())
                        receiver::add_scaled(&out(chain, first + symbol, at), run, w, count);
            }
}

} // namespace

void bind_air(py::module_& parent)
{
    parent.def_submodule("air", "The simulated channel.")
        .def("add_paths", &add_paths, py::arg("chains").noconvert(), py::arg("first"),
             py::arg("paths"), py::arg("shifts"), py::arg("weights"), py::arg("lag"),
             "Add S symbols to `chains` [R, symbols, L], from symbol `first` on. They are the last "
             "S of `paths` [E + S, U, L], each path delayed by its `shifts` [U] and mixed by "
             "`weights` [1 + S, R, U], which switch `lag` samples into each symbol.");
}

} // namespace risce::air
