import numpy as np
from gnuradio import risce

channel = risce.draw_paper_scene(np.random.default_rng(0)).channel()  # or estimate.channel
options = risce.BeamformerOptions(ris_bits=1)
weights = risce.beamform(channel, risce.Numerology().tone_hz(), noise_var=1.0, options=options)
print(risce.spectral_efficiency(channel, weights, noise_var=1.0), "bit/s/Hz")
