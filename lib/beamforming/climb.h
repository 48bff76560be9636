// Local ascent of a link's rate over the surface's pattern.
#pragma once

#include "link.h"
#include "surface.h"

namespace risce::beamforming
{

// Quasi-Newton ascent on the unit-modulus manifold, from the phases of `pattern`. It ends after
// `max_steps`, or once a step promises less than `tolerance` times the rate. Returns the rate.
double climb_phases(const Link& link, const Surface& surface, Vector& pattern, int max_steps,
                    double tolerance);

// Ascent over `states`, from those best aligned with `pattern`. A step changes many elements at
// once where that pays, and otherwise tries the `n_trials` most promising one by one.
double climb_states(const Link& link, const Surface& surface, Vector& pattern, const Vector& states,
                    int max_steps, Index n_trials);

} // namespace risce::beamforming
