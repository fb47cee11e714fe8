"""GPBoost on a hold-out case: exponential covariance, linear trend, Vecchia with 20 neighbours.

Usage: gpboost_case.py TRAINING.csv SITES.csv OUT.npy THRESHOLD...
"""

import sys

import gpboost
import numpy as np
from scipy.special import ndtr

KILOMETRES_PER_DEGREE = 111.2


def main() -> None:
    training = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
    sites = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1)
    thresholds = np.array(sys.argv[4:], dtype=float)

    centre = training[:, :2].mean(axis=0)
    kilometres = KILOMETRES_PER_DEGREE * np.array([np.cos(np.radians(centre[1])), 1])
    sample_places = (training[:, :2] - centre) * kilometres
    site_places = (sites[:, :2] - centre) * kilometres

    model = gpboost.GPModel(
        gp_coords=sample_places, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    # The copy matters: GPBoost misreads a strided column.
    model.fit(y=training[:, 2].copy(), X=_linear_trend(sample_places))
    forecast = model.predict(gp_coords_pred=site_places, X_pred=_linear_trend(site_places), predict_var=True)
    np.save(sys.argv[3], ndtr((forecast["mu"][:, None] - thresholds) / np.sqrt(forecast["var"])[:, None]))


def _linear_trend(places: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(places)), places])


if __name__ == "__main__":
    main()
