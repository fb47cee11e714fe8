# gstat on a CSV of lon, lat and sqrt_inches: Rscript gstat.R FILE SIDE SIMULATIONS NMAX
# With no simulations, it makes one kriged surface. The grid has SIDE x SIDE cells over the stations.
suppressMessages({library(sp); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
side <- as.integer(arguments[2])
stations <- read.csv(arguments[1])
centres <- function(x) min(x) + (seq_len(side) - 0.5) * diff(range(x)) / side
grid <- expand.grid(lon = centres(stations$lon), lat = centres(stations$lat))
coordinates(stations) <- ~lon + lat
gridded(grid) <- ~lon + lat
model <- fit.variogram(variogram(sqrt_inches ~ 1, stations), vgm(0.4, "Exp", 5, 0.05))
set.seed(0)
result <- krige(sqrt_inches ~ 1, stations, grid, model, nsim = as.integer(arguments[3]),
                nmax = as.integer(arguments[4]), debug.level = 0)
stopifnot(!anyNA(result[[1]]))
