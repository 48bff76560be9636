import numpy as np
from gnuradio import risce

rng = np.random.default_rng(0)
plan = risce.design_training()
truth = risce.draw_paper_scene(rng).channel()
capture = risce.simulate_capture(truth, plan, 10.0, rng)

estimator = risce.Estimator(plan, risce.EstimatorOptions(track=True))
estimate = estimator.estimate(capture.y)
print(estimate.status, len(estimate.channel.cascade), estimate.predicted_nmse)
