import numpy as np
from gnuradio import risce

rng = np.random.default_rng(0)
truth = risce.draw_paper_scene(rng).channel()
capture = risce.simulate_capture(truth, risce.design_training(), snr_db=10, rng=rng)
estimate = risce.estimate_channel(capture)
tone_hz = risce.Numerology().tone_hz()
weights = risce.beamform(estimate.channel, tone_hz, noise_var=1.0)
print(estimate.status, 10 * np.log10(risce.nmse(estimate.channel.cascade, truth.cascade, tone_hz)))
print(risce.spectral_efficiency(truth, weights, noise_var=1.0), "bit/s/Hz")
