"""gstlearn's conditional simulations of a CSV of stations: gstlearn_simulations.py FILE SIDE SIMULATIONS

The grid has SIDE x SIDE cells over the stations. The model is given, as riskmap's saved one is.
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
before = grid.getNColumn()
gl.simulateSPDE(stations, grid, model, count)
if grid.getNColumn() != before + count or not np.isfinite(grid.getColumnByColIdx(before + count - 1)).all():
    sys.exit("gstlearn did not give every simulation.")
