// Eigen's FFT, which calls FFTW where the build has found that.
#pragma once

#include "vectors.h"

#include <memory>

namespace risce::air::receiver
{

/// A unitary transform of any size.
class Fft
{
public:
    explicit Fft(Index size);
    ~Fft();
    /// Transform `n_rows` adjacent rows in place.
    void forward(Sample* rows, Index n_rows) { transform(rows, n_rows, false); }
    void inverse(Sample* rows, Index n_rows) { transform(rows, n_rows, true); }

private:
    void transform(Sample* rows, Index n_rows, bool is_inverse);

    struct Plans;
    std::unique_ptr<Plans> plans;
    Buffer work;
};

} // namespace risce::air::receiver
