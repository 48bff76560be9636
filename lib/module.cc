// The extension module: one submodule for each family of kernels.
#include <pybind11/pybind11.h>

// clang-format off
namespace risce::air { void bind_air(pybind11::module_&); }
namespace risce::air::receiver { void bind_receiver(pybind11::module_&); }
namespace risce::beamforming { void bind_beamforming(pybind11::module_&); }
namespace risce::cpd { void bind_cpd(pybind11::module_&); }
namespace risce::likelihood { void bind_likelihood(pybind11::module_&); }
// clang-format on

PYBIND11_MODULE(RISCE_MODULE, module)
{
    module.attr("knows_numpy_2") = PYBIND11_VERSION_HEX >= 0x020C0000;
    risce::air::bind_air(module);
    risce::air::receiver::bind_receiver(module);
    risce::cpd::bind_cpd(module);
    risce::beamforming::bind_beamforming(module);
    risce::likelihood::bind_likelihood(module);
}
