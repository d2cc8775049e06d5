# A chain on a fit to the posterior, which is refined until it passes a check at exact points.

# The chain runs until R - 1 between its walkers is below this.
Rminus1_stop: 0.01
# The largest rms scatter of exact over fitted posterior. No mean is off by more, in sigma.
tolerance: 0.2
# Give up, with an error, once the rounds of a run have taken this many exact evaluations.
max_evaluations: 3000
# About how many rows to write, and their seed.
n_samples: 10000
seed:
# Steps of the derivatives for the starting Gaussian, as for the Fisher sampler.
steps:
# Tells GetDist that the rows are independent, with no burn-in. Leave it.
sampler_type: uncorrelated
