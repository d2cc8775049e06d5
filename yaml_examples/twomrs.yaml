# From the 2MASS Redshift Survey's catalogue to f sigma8:
#     harmfish measure twomrs.yaml -o twomrs.npz
#     cobaya-run twomrs.yaml
#     harmfish plot chains/twomrs -p fsigma8_0 bias_mrs_1 noise_mrs -o twomrs_posterior.png
# docs/twomrs.md says where to get the catalogue, and explains each choice.

output: chains/twomrs

theory:
  camb:
    extra_args: {num_massive_neutrinos: 1}
  cobaya_harmfish.AngularSpectra:

likelihood:
  cobaya_harmfish.HarmonicLikelihood:
    path: twomrs  # the folder of the catalogue
    data: twomrs.npz
    survey:
      mask:  # the Milky Way hides these parts of the sky
        frame: galactic
        exclude:
          - {b: [-5, 5]}
          - {b: [-8, 8], l: [330, 30]}
      k_cut: 3d
      k_max_h: 0.15
      bands: 3  # so that each band has more modes than fields, and chi2 is a goodness of fit
      terms: [density, rsd, doppler]
      growth_bins: [0.01, 0.06]  # samples amp_f_0, and derives fsigma8_0
      free: {noise: true}
      tracers:
        mrs:
          catalogue:
            file: 2MRS_group_member_catalog.dat.gz
            # Each galaxy is put at the centre of its group, which removes the Fingers of God.
            b: 7
            l: 8
            cz: 9
            redshift_frame: heliocentric  # so it is converted to the frame of the CMB
            select: {Ks: [null, 11.75]}
          z_edges: {min: 0.01, max: 0.06, shells: 25}
          dndz: catalogue
          bias: 1
          bias_nodes: [0.01, 0.035, 0.06]  # the more distant galaxies are the brighter ones
          # dlog10 N(<Ks) / dKs at the limit, counted in this catalogue in bins of 0.01 in z.
          magnification_slope: {z: [0.01, 0.02, 0.03, 0.06], values: [0.12, 0.31, 0.57, 1.40]}
          evolution_bias: 0

# The cosmology only supplies the shape of P(k), and is fixed.
params:
  H0: 67.36
  ombh2: 0.02237
  omch2: 0.12
  ns: 0.9649
  As: 2.1e-9
  mnu: 0.06
  tau: 0.0544
  fsigma8_0:

sampler: {mcmc: {Rminus1_stop: 0.02}}
