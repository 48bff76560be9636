#include "cpd/als.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;

namespace risce::cpd
{

namespace
{

using Tensor = py::array_t<std::complex<double>, py::array::c_style | py::array::forcecast>;

Als make_als(const Tensor& tensor)
{
    if (tensor.ndim() != 3 || tensor.size() == 0)
        throw py::value_error("the tensor must have three axes and at least one entry");
    const std::array<Eigen::Index, 3> shape{tensor.shape(0), tensor.shape(1), tensor.shape(2)};
    const auto* entries = tensor.data();
    py::gil_scoped_release released;
    return Als(entries, shape);
}

std::tuple<Factors, double, int> run_als(const Als& als, Factors factors, double ridge,
                                         int max_sweeps, double tolerance)
{
    for (int mode = 0; mode < 3; ++mode)
        if (factors[mode].rows() != als.shape()[mode] || factors[mode].cols() != factors[0].cols())
            throw py::value_error("each factor must be [length of its axis, rank]");
    if (!(ridge >= 0) || max_sweeps < 1)
        throw py::value_error("ridge must be at least 0, and max_sweeps at least 1");
    const Progress progress = als.run(factors, ridge, max_sweeps, tolerance);
    return {std::move(factors), progress.residual, progress.sweeps};
}

} // namespace

void bind_cpd(py::module_& parent)
{
    py::module_ module = parent.def_submodule("cpd", "Canonical polyadic decomposition.");
    py::class_<Als>(module, "Als", py::module_local())
        .def(py::init(&make_als), py::arg("tensor"))
        .def("run", &run_als, py::arg("factors"), py::arg("ridge"), py::arg("max_sweeps"),
             py::arg("tolerance"), py::call_guard<py::gil_scoped_release>(),
             "Sweep from `factors`. Returns the factors, the squared residual and the sweeps run.");
}

} // namespace risce::cpd
