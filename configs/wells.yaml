# Arsenic from a made-up laboratory export. Its qualifiers, detection limits and coordinates need no setting.
# Paths are relative to this file. docs/measurements.md explains these keys.

data:
  path: ../sample_data/well_results.csv
  value: Result
  where: {Analyte: Arsenic}               # the file has nitrate too
  where_not: {Sample type: Field blank}
  unit: ug/l                              # rows in mg/L are converted

thresholds: [10]

output:
  directory: ../out/wells
  title: Arsenic in wells
