"""GPBoost on a hold-out case: exponential covariance, linear trend, Vecchia with 20 neighbours.

Usage: gpboost_case.py TRAINING.csv SITES.csv OUT.npy THRESHOLD...
"""

import sys

import gpboost
import numpy as np
from scipy.special import ndtr


def main() -> None:
    training, sites = (np.loadtxt(path, delimiter=",", skiprows=1) for path in sys.argv[1:3])
    centre = training[:, :2].mean(axis=0)
    kilometres = 111.2 * np.array([np.cos(np.radians(centre[1])), 1])
    here, there = ((table[:, :2] - centre) * kilometres for table in (training, sites))
    model = gpboost.GPModel(gp_coords=here, cov_function="exponential", gp_approx="vecchia", num_neighbors=20)
    # The copy matters: GPBoost misreads a strided column.
    model.fit(y=training[:, 2].copy(), X=np.column_stack([np.ones(len(here)), here]))
    plane = np.column_stack([np.ones(len(there)), there])
    forecast = model.predict(gp_coords_pred=there, X_pred=plane, predict_var=True)
    thresholds = np.array(sys.argv[4:], dtype=float)
    np.save(sys.argv[3], ndtr((forecast["mu"][:, None] - thresholds) / np.sqrt(forecast["var"])[:, None]))


if __name__ == "__main__":
    main()
