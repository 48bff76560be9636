// The receiver's kernels. python/risce/link/receiver/preamble_sync.py decides what to make of them.
#include "acquisition.h"
#include "demodulation.h"
#include "equalizer.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

namespace py = pybind11;

namespace risce::air::receiver
{

namespace
{

template <typename Value>
using Dense = py::array_t<Value, py::array::c_style | py::array::forcecast>;
using Strided = py::array_t<Sample, 0>;

// Giving up the GIL for less work than this costs more than it frees.
constexpr Index fewest_samples_unlocked = 1 << 13;

void require(bool holds, const char* otherwise)
{
    if (!holds)
        throw py::value_error(otherwise);
}

Dense<double> to_array(const Reals& values)
{
    Dense<double> array(Index(values.size()));
    std::copy(values.begin(), values.end(), array.mutable_data());
    return array;
}

Reals to_reals(const Dense<double>& array)
{
    require(array.size() > 0, "the profile is empty");
    return Reals(array.data(), array.data() + array.size());
}

class Unlocked
{
public:
    explicit Unlocked(Index n_samples)
        : state(n_samples >= fewest_samples_unlocked ? PyEval_SaveThread() : nullptr)
    {
    }
    Unlocked(const Unlocked&) = delete;
    // At exit Python ends a thread that asks for the GIL, by unwinding its stack.
    ~Unlocked() noexcept(false)
    {
        if (state)
            PyEval_RestoreThread(state);
    }

private:
    PyThreadState* state;
};

Format format_of(Index n_chains, Index prefix, const Dense<Sample>& opening,
                 const Dense<Index>& header_bit)
{
    require(opening.ndim() == 2 && header_bit.ndim() == 2, "symbols must be [symbols, tones]");
    const Index n_tones = opening.shape(1), n_header = header_bit.shape(0);
    const Index n_preamble = opening.shape(0) - n_header;
    require(n_chains > 0 && n_tones > 1 && prefix >= 0 && prefix <= n_tones && n_preamble >= 4 &&
                header_bit.shape(1) == n_tones && energy(opening.data(), n_tones) > 0,
            "the sizes of the waveform do not agree");
    for (Index at = 0; at < header_bit.size(); ++at)
        require(header_bit.data()[at] >= 0 && header_bit.data()[at] < n_header_bits, "no such bit");
    return {n_chains,
            n_tones,
            prefix,
            n_preamble,
            n_header,
            Buffer(opening.data(), opening.data() + opening.size()),
            std::vector<Index>(header_bit.data(), header_bit.data() + header_bit.size())};
}

/// One thread at a time may use it.
struct Receiver {
    Acquisition acquisition;
    Demodulation demodulation;

    Chains chains(const Strided& samples, Index fewest) const
    {
        constexpr Index size = sizeof(Sample);
        require(samples.ndim() == 2 && samples.shape(0) == acquisition.format.n_chains &&
                    samples.shape(1) >= fewest && samples.strides(1) == size &&
                    samples.strides(0) % size == 0,
                "samples must be [chains, enough samples], with each chain's adjacent");
        return {samples.data(), samples.shape(0), samples.shape(1), samples.strides(0) / size};
    }

    py::tuple scan(const Strided& samples, bool is_alert)
    {
        const Chains given = chains(samples, acquisition.n_periods * acquisition.format.n_tones);
        const Scan found =
            (Unlocked(given.count * given.n_chains), acquisition.scan(given, is_alert));
        return py::make_tuple(Index(found.reason), found.n_passed);
    }

    py::tuple examine(const Strided& samples)
    {
        const Index count = (2 * acquisition.n_periods + 2) * acquisition.format.n_tones;
        Chains given = chains(samples, count);
        given.count = count;
        const Sighting seen = (Unlocked(count * given.n_chains), acquisition.examine(given));
        return py::make_tuple(seen.n_passed, seen.step, seen.start, seen.second_start,
                              to_array(seen.profile));
    }

    py::tuple read_header(const Strided& samples, double step)
    {
        const Format& format = acquisition.format;
        const Chains given = chains(samples, format.n_opening() * format.length());
        const HeaderReading read =
            (Unlocked(given.count * given.n_chains), acquisition.read_header(given, step));
        return py::make_tuple(to_array(read.soft), read.agreement, read.step);
    }

    py::tuple measure(const Strided& samples, const Dense<std::uint8_t>& body, std::uint64_t header,
                      double step, double stretch)
    {
        const Format& format = acquisition.format;
        const Chains given =
            chains(samples, (format.n_opening() + body.size() + 1) * format.length());
        const std::uint8_t *contents = body.data(), *end = contents + body.size();
        require(contents == end || *std::max_element(contents, end) <= active_tones,
                "no such content");
        const Measurement found =
            (Unlocked(given.count * given.n_chains),
             demodulation.measure(given, contents, end - contents, header, step, stretch));
        if (std::isnormal(std::norm(found.spur_lag)))
            acquisition.expect_spurs(found.spur_lag);
        return py::make_tuple(found.likeness, found.step, found.stretch, found.stretch_variance,
                              found.clipped);
    }

    void render(Strided out, double step, double phase, double stretch)
    {
        require(demodulation.n_symbols() > 0, "no burst has been measured");
        const Chains given = chains(out, demodulation.n_symbols() * acquisition.format.length());
        Sample* data = out.mutable_data();
        const Unlocked unlocked(stretch == 0 ? 0 : given.count * given.n_chains);
        demodulation.render(data, given.stride, step, phase, stretch);
    }
};

Receiver* new_receiver(Index n_chains, Index prefix, const Dense<Sample>& opening,
                       const Dense<Index>& header_bit, const Dense<std::uint8_t>& is_training,
                       Index n_shifts)
{
    const Format format = format_of(n_chains, prefix, opening, header_bit);
    require(is_training.size() == format.n_tones, "is_training must have a value for each tone");
    return new Receiver{{format, n_shifts}, {format, is_training.data()}};
}

py::tuple equalize_burst(const Dense<Sample>& chains, Index first, const Dense<Sample>& combiner,
                         const Dense<Sample>& known, Index n_pilots, const Dense<Index>& bins,
                         Index n_payload_tones)
{
    require(chains.ndim() == 3 && combiner.ndim() == 3 && known.ndim() == 3, "arrays need 3 axes");
    const Index n_streams = known.shape(0), n_symbols = known.shape(1), n = known.shape(2);
    require(chains.shape(2) == n && first >= 0 && first + n_symbols <= chains.shape(1) &&
                combiner.shape(0) == n_streams && combiner.shape(1) == chains.shape(0) &&
                combiner.shape(2) == n && n_streams < n_pilots && n_pilots < n_symbols &&
                n_payload_tones >= 0 && n_payload_tones < bins.size(),
            "the shapes of the burst, the combiner and the known symbols do not agree");
    for (Index at = 0; at < bins.size(); ++at)
        require(bins.data()[at] >= 0 && bins.data()[at] < n, "no such tone");
    const Chains body{chains.data() + first * n, chains.shape(0), n_symbols * n,
                      chains.shape(1) * n};
    const DataBurst burst{
        n_streams,    n,           n_pilots,    n_symbols,      body, combiner.data(),
        known.data(), bins.data(), bins.size(), n_payload_tones};
    Dense<Sample> payload((n_symbols - n_pilots) * n_payload_tones * n_streams);
    Dense<double> sinr(bins.size() * n_streams);
    Sample* symbols = payload.mutable_data();
    double* ratios = sinr.mutable_data();
    const double error = (Unlocked(body.count * body.n_chains), equalize(burst, symbols, ratios));
    return py::make_tuple(payload, sinr, error);
}

bool all_finite(const Dense<Sample>& samples)
{
    const float* values = reinterpret_cast<const float*>(samples.data());
    return std::isfinite(energy(samples.data(), samples.size())) ||
           std::all_of(values, values + 2 * samples.size(),
                       [](float x) { return std::isfinite(x); });
}

void gather(Dense<Sample> out, const Dense<Sample>& symbols, const Dense<Index>& cells,
            const Dense<Sample>& weights)
{
    const Index count = cells.size(), n_symbols = symbols.size(), n_weights = weights.size();
    require(out.size() == count && n_weights > 0 && count % n_weights == 0,
            "the sizes do not agree");
    Sample* to = out.mutable_data();
    require(take(to, symbols.data(), n_symbols, cells.data(), count), "no such cell");
    for (Index at = 0; at < count; at += n_weights)
        multiply(to + at, to + at, weights.data(), 1, n_weights);
}

} // namespace

void bind_receiver(py::module_& parent)
{
    py::module_ module = parent.def_submodule("receiver", "Synchronisation and demodulation.");
    py::class_<Receiver>(module, "Receiver", py::module_local(),
                         "Finds and demodulates bursts, as acquisition.h and demodulation.h say.")
        .def(py::init(&new_receiver))
        .def("scan", &Receiver::scan)
        .def("examine", &Receiver::examine)
        .def("read_header", &Receiver::read_header)
        .def("measure", &Receiver::measure)
        .def("render", &Receiver::render, py::arg("out").noconvert(), py::arg("step"),
             py::arg("phase"), py::arg("stretch"));
    module.def("equalize", &equalize_burst, "As equalizer.h says, from the symbol `first` on.");
    // NumPy would give up the GIL for these, and a stream would then wait for the estimator.
    module.def("all_finite", &all_finite);
    module.def("gather", &gather, py::arg("out").noconvert(), py::arg("symbols"), py::arg("cells"),
               py::arg("weights"), "out = symbols.take(cells) * weights");
    module.def("strong_taps", [](const Dense<double>& profile) {
        return to_array(strong_taps(to_reals(profile)));
    });
    module.def("best_window", [](const Dense<double>& taps, Index prefix) {
        return best_window(to_reals(taps), std::max<Index>(prefix, 0));
    });
}

} // namespace risce::air::receiver
