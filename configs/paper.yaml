# The method as published by Fernández-Casal, Castillo-Páez and Francisco-Fernández, on the precipitation
# sample. The defaults (precipitation.yaml) are more accurate; docs/method.md lists the differences.

data:
  path: ../sample_data/april1948_precipitation.csv
  value: precipitation_mm
  crs: EPSG:4326

thresholds: [50, 100, 150]

model:
  preset: paper
  transform: sqrt           # the paper maps the square root of precipitation; thresholds stay in mm
  crs: EPSG:4326            # take degrees as planar

bandwidth:
  trend: cgcv
  variance: cgcv
  variogram: cv

bootstrap:
  B: 1000
  seed: 0
  scheme: joint             # simulate all cells together

grid:
  shape: [120, 120]
  mask: ../sample_data/us_states.gpkg

output:
  directory: ../out/paper
  layers: [conditional, unconditional, trend, variance]
