"""An exponential field by GPBoost's Vecchia approximation, and null probabilities from it.

Arguments: file, the columns x, y and value, the threshold, the output, the threads.
"""

import sys

import gpboost
import numpy as np
import pandas as pd
from scipy.special import ndtr

file, x, y, value, threshold, out, threads = sys.argv[1:]
frame = pd.read_csv(file).dropna(subset=value)
places, ones = frame[[x, y]].to_numpy(), np.ones((len(frame), 1))
model = gpboost.GPModel(
    gp_coords=places,
    cov_function="exponential",
    gp_approx="vecchia",
    num_neighbors=20,
    num_parallel_threads=int(threads),
)
model.fit(y=frame[value].to_numpy(), X=ones)
effects = model.predict_training_data_random_effects(predict_var=True).to_numpy()
mean = effects[:, 0] + np.asarray(model.get_coef()).flat[0]
sd = np.sqrt(np.maximum(effects[:, 1], 1e-300))
frame.assign(null_prob=ndtr((mean - float(threshold)) / sd)).to_csv(out)
