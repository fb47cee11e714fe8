# Lead and zinc in a made-up soil survey. Each metal gets its own folder, under index.html.
# Paths are relative to this file. docs/config.md lists every key.

data:
  path: ../sample_data/soil_survey.shp   # a shapefile brings its coordinates and CRS
  value: [lead, zinc]

thresholds:                 # mg/kg
  lead: [100, 200]
  zinc: [150]

accept: [crowded-samples]   # extra samples were taken in the plume on purpose, so the areas may lean high

grid:
  resolution: 10            # metres, as the data's CRS

output:
  directory: ../out/soil
  layers: [conditional, classes, median, quantiles]
  class_limits: [0.1, 0.9]  # likely below, uncertain, likely above
  quantiles: [0.05, 0.95]
