// The extension module: one submodule for each family of kernels.
#include <pybind11/pybind11.h>

namespace risce
{

// Declarations of the families' binding functions.
void bind_air(pybind11::module_&);
void bind_cpd(pybind11::module_&);
void bind_beamforming(pybind11::module_&);
void bind_likelihood(pybind11::module_&);

static bool cpu_has_avx2()
{
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}

} // namespace risce

PYBIND11_MODULE(RISCE_MODULE, module)
{
    module.attr("knows_numpy_2") = PYBIND11_VERSION_HEX >= 0x020C0000;
    module.def("cpu_has_avx2", &risce::cpu_has_avx2);
    risce::bind_air(module);
    risce::bind_cpd(module);
    risce::bind_beamforming(module);
    risce::bind_likelihood(module);
}
