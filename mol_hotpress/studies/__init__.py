"""Studies made of many runs: comparison, convergence, sweeps and fits."""
