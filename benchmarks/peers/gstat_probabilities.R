# Exceedance probabilities from gstat, in three ways: Rscript gstat_probabilities.R FOLDER THRESHOLD...
# It reads training.csv (x, y, value) and sites.csv (x, y) in FOLDER. There it writes ordinary.csv,
# normal_score.csv and indicator.csv, each with a row for every site and a column for every threshold.
suppressMessages({library(sp); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
thresholds <- as.numeric(arguments[-1])
training <- read.csv(file.path(folder, "training.csv"))
sites <- read.csv(file.path(folder, "sites.csv"))
coordinates(training) <- ~x + y
coordinates(sites) <- ~x + y

# Ordinary kriging from all samples, with the better fitting of an exponential and a spherical variogram.
krige_values <- function(values) {
  training$z <- values
  empirical <- variogram(z ~ 1, training)
  model <- suppressWarnings(fit.variogram(empirical, vgm(c("Exp", "Sph")), debug.level = 0))
  krige(z ~ 1, training, sites, model, debug.level = 0)
}

gaussian_exceedance <- function(values, thresholds) {
  kriged <- krige_values(values)
  sapply(thresholds, function(threshold) {
    pnorm(threshold, kriged$var1.pred, sqrt(kriged$var1.var), lower.tail = FALSE)
  })
}

normal_score_exceedance <- function(values, thresholds) {
  scores <- qnorm((rank(values) - 0.5) / length(values))
  gaussian_exceedance(scores, approx(values, scores, thresholds, ties = mean, rule = 2)$y)
}

indicator_exceedance <- function(values, thresholds) {
  kriged <- sapply(thresholds, function(threshold) krige_values(as.numeric(values >= threshold))$var1.pred)
  clipped <- pmin(pmax(kriged, 0), 1)
  # The order correction is the mean of an upward and a downward pass through the rising thresholds.
  t(apply(clipped, 1, function(site) (cummin(site) + rev(cummax(rev(site)))) / 2))
}

methods <- list(
  ordinary = gaussian_exceedance,
  normal_score = normal_score_exceedance,
  indicator = indicator_exceedance
)
for (name in names(methods)) {
  probabilities <- methods[[name]](training$value, thresholds)
  stopifnot(!anyNA(probabilities))
  path <- file.path(folder, paste0(name, ".csv"))
  write.table(probabilities, path, sep = ",", row.names = FALSE, col.names = FALSE)
}
