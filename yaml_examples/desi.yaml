# A forecast for DESI's four tracers, in 640 thin shells:
#     cobaya-run desi.yaml
# For a chain of the same model, swap the last line for one of those above it.

output: chains/desi

theory:
  camb:
    extra_args:
      num_massive_neutrinos: 1
      # Together these halve CAMB's time, and change P(k) by under 5e-4.
      Accuracy.IntTolBoost: 0.3
      Accuracy.TransferkBoost: 0.7
  cobaya_harmfish.AngularSpectra:

likelihood:
  cobaya_harmfish.HarmonicLikelihood:
    survey:
      preset: desi  # `harmfish presets desi` prints it
      # Sampled without being listed below. Each multiplies what the preset gives.
      free:
        bias: {bins: &bins [0, 0.5, 0.9, 1.2, 1.9]}
        noise: {bins: *bins, prior: 0.1}
        sigma_v: {prior: 0.2}

params:
  # The centre of each `ref` is the fiducial value.
  H0:
    prior: {min: 40, max: 100}
    ref: {dist: norm, loc: 67.36, scale: 0.2}
    latex: H_0
  omch2:
    prior: {min: 0.05, max: 0.3}
    ref: {dist: norm, loc: 0.12, scale: 0.0005}
    latex: \Omega_\mathrm{c} h^2
  logA:
    prior: {min: 2, max: 4}
    ref: {dist: norm, loc: 3.044, scale: 0.005}
    drop: true
    latex: \ln(10^{10} A_\mathrm{s})
  As: {value: "lambda logA: 1e-10 * np.exp(logA)", derived: false}
  # Held fixed here. planck_desi.yaml frees ombh2 and ns, with Planck as their prior.
  ombh2: 0.02237
  ns: 0.9649
  mnu: 0.06
  tau: 0.0544
  # Derived.
  omegam: {latex: '\Omega_\mathrm{m}'}
  sigma8: {latex: '\sigma_8'}

# For a chain in a few minutes (docs/fast_chains.md), use this line and add `-o chains/desi_chain`:
# sampler: {cobaya_harmfish.SurrogateChain: }
# For Cobaya's own chain, with the forecast as its proposal, use this one and `-o chains/desi_mcmc`:
# sampler: {mcmc: {covmat: chains/desi.covmat, learn_proposal: false, oversample_power: 0.4, Rminus1_stop: 0.05}}
sampler: {cobaya_harmfish.Fisher: }
