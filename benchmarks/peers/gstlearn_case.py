"""gstlearn on a CSV of lon, lat and precipitation_mm: gstlearn_case.py FILE SIDE SIMULATIONS

With no simulations, it makes one kriged surface. The grid has SIDE x SIDE cells over the stations. The model
is given, not fitted. It is of the square root, which is nearer to Gaussian.
"""

import sys

import gstlearn as gl
import numpy as np

RANGE_IN_DEGREES = 12
NUGGET_SHARE = 0.1

x, y, millimetres = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).T
side = int(sys.argv[2])
simulations = int(sys.argv[3])
roots = np.sqrt(millimetres)

stations = gl.Db()
stations["x"] = x
stations["y"] = y
stations["z"] = (roots - roots.mean()) / roots.std()
stations.setLocators(["x", "y"], gl.ELoc.X)
stations.setLocator("z", gl.ELoc.Z)
steps = np.array([np.ptp(x), np.ptp(y)]) / side
grid = gl.DbGrid.create([side, side], steps, np.array([x.min(), y.min()]) + steps / 2)
model = gl.Model.createFromParam(gl.ECov.MATERN, range=RANGE_IN_DEGREES, sill=1 - NUGGET_SHARE, param=1)
model.addCovFromParam(gl.ECov.NUGGET, sill=NUGGET_SHARE)

expected_columns = grid.getNColumn() + max(simulations, 1)
if simulations:
    gl.simulateSPDE(stations, grid, model, simulations)
else:
    gl.krigingSPDE(stations, grid, model)
is_complete = grid.getNColumn() == expected_columns
if not is_complete or not np.isfinite(grid.getColumnByColIdx(expected_columns - 1)).all():
    sys.exit("gstlearn did not give every result.")
