import numpy as np
from gnuradio import risce

rng = np.random.default_rng(1)
patterns = rng.choice([1, -1], (12, 16))
tone_hz = np.linspace(-50e6, 50e6, 24)
by_surface = patterns @ np.exp(0.8j * np.arange(16)) / 4
s21 = np.outer(by_surface, np.exp(-2j * np.pi * tone_hz * 30e-9)) + 3  # in place of your data
s21 += 0.01 * rng.standard_normal(s21.shape)

plan = risce.TrainingPlan(patterns, (16, 1), np.ones((1, 1)), np.ones((1, 1, 1)), tone_hz)
capture = risce.Capture(s21[:, None, None, :], plan)
paths = risce.estimate_channel(capture, risce.EstimatorOptions(direct_path=True)).channel.cascade
assert abs(paths.ris_y[0] - 0.8) < 0.01 and abs(paths.delay_s[0] - 30e-9) < 1e-9
