// The linear map from the surface's pattern to the paths' gains.
#pragma once

#include "types.h"

namespace risce::beamforming
{

// Cascade path u has the gain vᵀ·(along_y[:, u] ⊗ along_z[:, u]) under the pattern v. The paths
// after those have the gains `fixed`. The M × U steering matrix is never formed. A response of
// any other shape is one whose along_y has a single row.
class Surface
{
public:
    Surface(Matrix along_y, Matrix along_z, Vector fixed);

    Index n_elements() const { return along_y_.rows() * along_z_.rows(); }
    Index n_paths() const { return along_y_.cols() + fixed_.size(); }

    Vector gains(const Vector& pattern) const;

    // The transpose: z [M] for which Re(zᵀ·d pattern) = Re(slopeᵀ·d gains).
    Vector per_element(const Vector& slope) const;

private:
    Matrix along_y_, along_z_;
    Vector fixed_;
};

} // namespace risce::beamforming
