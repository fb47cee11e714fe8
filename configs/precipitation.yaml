# Where did April 1948 bring 50, 100 or 150 mm of precipitation? `make demo` runs this file.
# Paths are relative to this file. docs/config.md lists every key.

data:
  path: ../sample_data/april1948_precipitation.csv
  value: precipitation_mm
  crs: EPSG:4326            # longitude and latitude; the columns lon and lat are found by name

thresholds: [50, 100, 150]  # in the data's units

grid:
  crs: EPSG:5070            # an equal-area projection of the United States
  resolution: 10000         # metres
  mask: ../sample_data/us_states.gpkg

zones:                      # each state's mean, and its share at or above each threshold
  path: ../sample_data/us_states.gpkg
  name: name

output:
  directory: ../out/precipitation
