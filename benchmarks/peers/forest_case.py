"""A hazard map as it is usually made, by a random forest on the rasters. benchmarks.national runs it."""

import sys
from pathlib import Path

import numpy as np
import rasterio
from sklearn.ensemble import RandomForestClassifier

threshold = float(sys.argv[1])
x, y, values = np.loadtxt("survey.csv", delimiter=",", skiprows=1).T
layers = []
for path in sorted(Path().glob("covariate_*.tif")):
    with rasterio.open(path) as raster:
        layers.append(raster.read(1).astype(np.float32))
        profile = raster.profile
columns, rows = ~profile["transform"] * (x, y)
# Each pixel has its covariates, and then its row and column, so that the forest also knows where it is.
pixels = np.stack([*layers, *np.indices(layers[0].shape, np.float32)], axis=-1)

forest = RandomForestClassifier(300, min_samples_leaf=5, n_jobs=-1, random_state=0)
forest.fit(pixels[rows.astype(int), columns.astype(int)], values >= threshold)
chances = forest.predict_proba(pixels.reshape(-1, pixels.shape[-1]))[:, 1]
with rasterio.open("forest.tif", "w", **profile | {"dtype": "float32"}) as raster:
    raster.write(chances.reshape(layers[0].shape).astype(np.float32), 1)
