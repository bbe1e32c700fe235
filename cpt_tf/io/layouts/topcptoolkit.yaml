format_version: 1
name: ATLAS TopCPToolkit
tree: reco
detect: [jet_pt_NOSYS]
units: auto  # MeV, unless a later step converted it
event_number: eventNumber
weight: weight_mc_NOSYS
jets:
  prefix: jet_
  pt: pt_NOSYS
  eta: eta
  phi: phi
  mass: [m_NOSYS, m, 0]
  energy: e_NOSYS
  cuts_if_present: [select_baselineJvt_NOSYS, select_passesOR_NOSYS]
  btag:
    - {score: "`*FixedCutBEff_70*`", source: "the file's 70% flag"}
    - {score: "`*FixedCutBEff_77*`", source: "the file's 77% flag"}
    - {score: "`*_Continuous_quantile`", threshold: 3.5, source: "the file's 70% bin"}
    - {score: "`*FixedCutBEff_85*`", source: "the file's 85% flag"}
electrons: &leptons
  optional: true
  prefix: el_
  pt: pt_NOSYS
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present: [[select_tight_NOSYS, select_loose_NOSYS], select_passesOR_NOSYS]
muons: {<<: *leptons, prefix: mu_}
photons: {<<: *leptons, prefix: ph_, charge: 0}
met: {optional: true, pt: met_met_NOSYS, phi: met_phi_NOSYS}
truth_tree: truth
truth:
  - &top
    optional: true
    prefix: [Ttbar_MC_t_afterFSR_, Tth_MC_t_afterFSR_, Ttz_MC_t_afterFSR_]
    pt: pt
    eta: eta
    phi: phi
    mass: m
  - {<<: *top, prefix: [Ttbar_MC_tbar_afterFSR_, Tth_MC_tbar_afterFSR_, Ttz_MC_tbar_afterFSR_]}
