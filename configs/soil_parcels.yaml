# Which parcels of the made-up soil survey fail the standard for lead, and what must be dug.
# Use it with `riskmap run`, `riskmap cleanup` and `riskmap plan`. docs/verdicts.md explains the results.
# Paths are relative to this file.

data:
  path: ../sample_data/soil_survey.shp
  value: lead
  unit: mg/kg

thresholds: [80]            # mg/kg

zones:
  path: ../sample_data/soil_parcels.geojson
  rule: mean                # a parcel fails if its mean is 80 or more; {share: 0.2} fails it if a fifth of it is
  confidence: 0.95          # how sure a verdict or a clean-up must be

cleanup:
  block: 20                 # the side of the squares that are dug whole, in metres
  replacement: 20           # lead in the clean fill, in mg/kg
  depth: 0.5                # in metres, to give volumes

accept: [crowded-samples]   # extra samples were taken in the plume on purpose, so the areas may lean high

grid:
  mask: ../sample_data/soil_parcels.geojson
  resolution: 10            # metres, as the data's CRS

output:
  directory: ../out/soil_parcels
  title: Lead in topsoil
  layers: [conditional, mean]
