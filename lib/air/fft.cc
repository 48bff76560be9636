#include "fft.h"

#include <mutex>
#include <unsupported/Eigen/FFT>

namespace risce::air::receiver
{

struct Fft::Plans : Eigen::FFT<float> {
};

Fft::Fft(Index size) : plans(std::make_unique<Plans>()), work(size)
{
    plans->SetFlag(Plans::Unscaled);
#ifdef EIGEN_FFTW_DEFAULT
    // Plans are made without the GIL, and GNU Radio's own blocks share FFTW's planner.
    static std::once_flag once;
    std::call_once(once, fftwf_make_planner_thread_safe);
#endif
}

Fft::~Fft() = default;

[[gnu::noinline]] void Fft::transform(Sample* rows, Index n_rows, bool is_inverse)
{
    const Index size = Index(work.size());
    const float scale = 1 / std::sqrt(float(size));
    for (Sample* row = rows; row < rows + n_rows * size; row += size) {
        if (is_inverse)
            plans->inv(work.data(), row, size);
        else
            plans->fwd(work.data(), row, size);
        for (Index i = 0; i < size; ++i)
            row[i] = work[i] * scale;
    }
}

} // namespace risce::air::receiver
