"""What the multi-grid and floor-field models share: a room cut into cells, with people on them.

`raster` cuts a room into a `Lattice`, using `axes`, `cells` and `exits`. `placement` puts a crowd
on it, `pace` says how often each person may move, and `engine` reports the run. The kernels
keep their sets of steps as `step_sets` says.
"""
