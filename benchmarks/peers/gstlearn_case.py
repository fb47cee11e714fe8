"""gstlearn on a CSV of stations: gstlearn_case.py FILE SIDE SIMULATIONS

With no simulations, it makes one kriged surface. The grid has SIDE x SIDE cells over the stations. The model
is given, not fitted.
"""

import sys

import gstlearn as gl
import numpy as np

x, y, values = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=(2, 3, 4)).T
side, count = int(sys.argv[2]), int(sys.argv[3])

stations = gl.Db()
stations["x"], stations["y"], stations["z"] = x, y, values - values.mean()
stations.setLocators(["x", "y"], gl.ELoc.X)
stations.setLocator("z", gl.ELoc.Z)
steps = np.array([np.ptp(x), np.ptp(y)]) / side
grid = gl.DbGrid.create([side, side], steps, np.array([x.min(), y.min()]) + steps / 2)
model = gl.Model.createFromParam(gl.ECov.MATERN, range=12, sill=0.4, param=1)
model.addCovFromParam(gl.ECov.NUGGET, sill=0.05)
expected = grid.getNColumn() + max(count, 1)
if count:
    gl.simulateSPDE(stations, grid, model, count)
else:
    gl.krigingSPDE(stations, grid, model)
if grid.getNColumn() != expected or not np.isfinite(grid.getColumnByColIdx(expected - 1)).all():
    sys.exit("gstlearn did not give every result.")
