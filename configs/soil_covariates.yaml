# Cadmium in the made-up soil survey, which is high on the flood plain and in allotments.
# Paths are relative to this file. docs/covariates.md explains the sources.

data:
  path: ../sample_data/soil_survey.shp
  value: cadmium

thresholds: [1, 1.5]        # mg/kg

covariates:
  elevation: ../sample_data/soil_elevation.tif
  land_use: {path: ../sample_data/soil_land_use.geojson, field: use}   # classes, from polygons

grid:
  resolution: 10            # metres, as the data's CRS

output:
  directory: ../out/soil_covariates
  layers: [conditional, median, trend]
