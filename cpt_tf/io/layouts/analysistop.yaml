format_version: 1
name: ATLAS AnalysisTop
tree: [nominal, nominal_Loose]
detect: [jet_pt, jet_e, [el_pt, mu_pt], met_met]
ignore: [failJvt_jet, failFJvt_jet, klfitter*, jet_passfjvt]
units: auto  # MeV, unless a later step converted it
event_number: eventNumber
weight: weight_mc
jets:
  prefix: jet_
  pt: pt
  eta: eta
  phi: phi
  energy: e
  # A file may have several taggers. Only the best one's flags, bins and scores are used.
  btag_names: [GN3, GN2v01, GN2, DL1dv01, DL1d, DL1r, DL1, MV2c10]
  btag:
    - score: "`isbtagged_*_70`"
      source: the file's 70% flag
      working_points: &flags
        {0.9: &flag "`isbtagged_*_{}`", 0.85: *flag, 0.77: *flag, 0.7: *flag, 0.65: *flag, 0.6: *flag}
    - {score: "`isbtagged_*_77`", source: "the file's 77% flag", working_points: *flags}
    - score: "`tagWeightBin_GN2*`"
      threshold: 4.5
      source: the file's 70% bin
      working_points: {0.9: 1.5, 0.85: 2.5, 0.77: 3.5, 0.7: 4.5, 0.65: 5.5}
    - score: "`tagWeightBin_*`"
      threshold: 3.5
      source: the file's 70% bin
      working_points: {0.85: 1.5, 0.77: 2.5, 0.7: 3.5, 0.6: 4.5}
    - {score: "`isbtagged_*`", source: "the file's flag", working_points: *flags}
    - score: GN2v01
      threshold: 0.844
      source: ATLAS GN2v01, 77%
      working_points: {0.9: -1.34, 0.85: -0.378, 0.77: 0.844, 0.7: 1.892, 0.65: 2.669}
    - {score: DL1dv01, threshold: 2.456, source: "ATLAS DL1dv01, 77%"}
    - score: [DL1r, dl1r, log(DL1r_pb / (0.018 * DL1r_pc + 0.982 * DL1r_pu))]
      threshold: 2.195
      source: ATLAS DL1r, 77%; its other three working points have no public source
      working_points: {0.85: 0.665, 0.77: 2.195, 0.7: 3.245, 0.6: 4.565}
    - score: [mv2c10, MV2c10]
      threshold: 0.8244273
      source: ATLAS MV2c10, 70%
      working_points: {0.85: 0.1758475, 0.77: 0.645925, 0.7: 0.8244273, 0.6: 0.934906}
  charm_score:
    - where(abs(eta) <= 2.5 and GN2v01_pc >= 0, GN2v01_pc / (GN2v01_pc + GN2v01_pu))
    - where(abs(eta) <= 2.5 and DL1dv01_pc >= 0, DL1dv01_pc / (DL1dv01_pc + DL1dv01_pu))
    - where(abs(eta) <= 2.5 and DL1r_pc >= 0, DL1r_pc / (DL1r_pc + DL1r_pu))
# ATLAS grooms the whole jet.
large_jets: {optional: true, prefix: ljet_, pt: pt, eta: eta, phi: phi, mass: m, energy: e}
electrons: &leptons
  optional: true
  prefix: el_
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present: [isTight]
muons: {<<: *leptons, prefix: mu_}
photons: {optional: true, prefix: ph_, pt: pt, eta: eta, phi: phi}
met: {pt: met_met, phi: met_phi}
variations: {trees: {nominal: "{}", nominal_Loose: "{}_Loose"}, ignore: [particleLevel*, truth]}
truth_tree: truth
truth:
  - <<: &particle
      {optional: true, first_filled: true, pt: pt, eta: eta, phi: phi, mass: m, pdg_id: pdgId}
    prefix: [MC_t_afterFSR_, MC_t_beforeFSR_]
    sign: 1
    b: {<<: *particle, prefix: MC_b_from_t_}
    down: {<<: *particle, prefix: MC_Wdecay1_from_t_}
    up: {<<: *particle, prefix: MC_Wdecay2_from_t_}
  - <<: *particle
    prefix: [MC_tbar_afterFSR_, MC_tbar_beforeFSR_]
    sign: -1
    b: {<<: *particle, prefix: MC_b_from_tbar_}
    down: {<<: *particle, prefix: MC_Wdecay1_from_tbar_}
    up: {<<: *particle, prefix: MC_Wdecay2_from_tbar_}
