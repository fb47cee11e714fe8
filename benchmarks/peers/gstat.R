# gstat on a CSV of lon, lat and precipitation_mm: Rscript gstat.R FILE SIDE SIMULATIONS NMAX
# With no simulations, it makes one kriged surface. The grid has SIDE x SIDE cells over the stations.
# The model is of the square root, which is nearer to Gaussian.
suppressMessages({library(sp); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
stations <- read.csv(arguments[1])
side <- as.integer(arguments[2])
simulations <- as.integer(arguments[3])
neighbours <- as.integer(arguments[4])

centres <- function(x) min(x) + (seq_len(side) - 0.5) * diff(range(x)) / side
grid <- expand.grid(lon = centres(stations$lon), lat = centres(stations$lat))
gridded(grid) <- ~lon + lat
stations$root <- sqrt(stations$precipitation_mm)
coordinates(stations) <- ~lon + lat

first_guess <- vgm(psill = 0.9 * var(stations$root), "Exp", range = 5, nugget = 0.1 * var(stations$root))
model <- fit.variogram(variogram(root ~ 1, stations), first_guess)
set.seed(0)
result <- krige(root ~ 1, stations, grid, model, nsim = simulations, nmax = neighbours, debug.level = 0)
stopifnot(!anyNA(result[[1]]))
