format_version: 1
name: ATLAS TopCPToolkit
tree: reco
detect: [jet_pt_NOSYS]
ignore: [jet_select_*BEff*, "jet_select_*[fF]J[vV][tT]*", "*_select_*__*"]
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
  cuts_if_present:
    - [select_baselineJvt_NOSYS, "`select_*[!fF]J[vV][tT]*_NOSYS`", "`select_[jJ][vV][tT]*_NOSYS`"]
    - select_passesOR_NOSYS
    - select_outputSelect_NOSYS
  # A file may have several taggers. Only the best one's flags, bins and scores are used.
  btag_names: [GN3, GN2v01, GN2, DL1dv01, DL1d, DL1r, DL1, MV2c10]
  # A flag has no suffix or _NOSYS. With any other, it belongs to a systematic variation.
  btag:
    - score: ["`jet_select_*FixedCutBEff_70_NOSYS`", "`jet_*FixedCutBEff_70_select_NOSYS`",
              "`jet_*FixedCutBEff_70_select`", "`jet_*FixedCutBEff_70`"]
      source: the file's 70% flag
      working_points: &flags
        0.9: &flag ["`jet_select_*FixedCutBEff_{}_NOSYS`", "`jet_*FixedCutBEff_{}_select_NOSYS`",
                    "`jet_*FixedCutBEff_{}_select`", "`jet_*FixedCutBEff_{}`"]
        0.85: *flag
        0.77: *flag
        0.7: *flag
        0.65: *flag
        0.6: *flag
    - score: ["`jet_select_*FixedCutBEff_77_NOSYS`", "`jet_*FixedCutBEff_77_select_NOSYS`",
              "`jet_*FixedCutBEff_77_select`", "`jet_*FixedCutBEff_77`"]
      source: the file's 77% flag
      working_points: *flags
    # GN2 has one more bin than the taggers before it, at 90%.
    - score: ["`jet_GN2*_Continuous_quantile`", "`jet_GN2*_Continuous_quantile_NOSYS`"]
      threshold: 4.5
      source: the file's 70% bin
      working_points: {0.9: 1.5, 0.85: 2.5, 0.77: 3.5, 0.7: 4.5, 0.65: 5.5}
    - score: ["`jet_*_Continuous_quantile`", "`jet_*_Continuous_quantile_NOSYS`"]
      threshold: 3.5
      source: the file's 70% bin
      working_points: {0.85: 1.5, 0.77: 2.5, 0.7: 3.5, 0.6: 4.5}
    - score: ["`jet_select_*FixedCutBEff_??_NOSYS`", "`jet_*FixedCutBEff_??_select_NOSYS`",
              "`jet_*FixedCutBEff_??_select`", "`jet_*FixedCutBEff_??`"]
      source: the file's flag
      working_points: *flags
    - score: [GN2v01, "log(GN2v01_pb / (0.2 * GN2v01_pc + 0.01 * GN2v01_ptau + 0.79 * GN2v01_pu))"]
      threshold: 0.844
      source: ATLAS GN2v01, 77%
      working_points: {0.9: -1.34, 0.85: -0.378, 0.77: 0.844, 0.7: 1.892, 0.65: 2.669}
    - {score: DL1dv01, threshold: 2.456, source: "ATLAS DL1dv01, 77%"}
    - score: DL1r
      threshold: 2.195
      source: ATLAS DL1r, 77%; its other three working points have no public source
      working_points: {0.85: 0.665, 0.77: 2.195, 0.7: 3.245, 0.6: 4.565}
  # These are written with saveScores: All. TopCPToolkit writes no quark score and no jet charge.
  charm_score:
    - where(abs(eta) <= 2.5 and GN2v01_pc >= 0, GN2v01_pc / (GN2v01_pc + GN2v01_pu))
    - where(abs(eta) <= 2.5 and DL1dv01_pc >= 0, DL1dv01_pc / (DL1dv01_pc + DL1dv01_pu))
    - where(abs(eta) <= 2.5 and DL1r_pc >= 0, DL1r_pc / (DL1r_pc + DL1r_pu))
# ATLAS grooms the whole jet.
large_jets:
  optional: true
  prefix: [ljet_, larger_jet_, largeR_jet_, largeRjet_, largejet_, large_jet_, fatjet_]
  pt: pt_NOSYS
  eta: eta
  phi: phi
  mass: [m_NOSYS, m, 0]
  energy: e_NOSYS
  cuts_if_present: [select_passesOR_NOSYS, select_outputSelect_NOSYS]
electrons: &leptons
  optional: true
  prefix: el_
  pt: pt_NOSYS
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present:
    # Users name these themselves, so one with 'tight' is taken, else 'medium', else 'loose'.
    - [select_tight_NOSYS, "`select_*[tT]ight*_NOSYS`", "`select_*[mM]edium*_NOSYS`",
       select_loose_NOSYS, "`select_*[lL]oose*_NOSYS`"]
    - select_passesOR_NOSYS
    - select_outputSelect_NOSYS
muons: {<<: *leptons, prefix: mu_}
photons: {<<: *leptons, prefix: ph_, charge: 0}
met: {optional: true, pt: met_met_NOSYS, phi: met_phi_NOSYS}
variations: {branches: {"*_NOSYS": "*_{}"}}
truth_tree: truth
# Each process has its own prefix, such as Ttbar_, Ttw_ or Tzq_, and older releases have none. Best
# are a parent after its radiation and its daughters before theirs, but files may keep the others.
truth:
  - <<: &particle
      {optional: true, first_filled: true, pt: pt, eta: eta, phi: phi, mass: m, pdg_id: pdgId}
    prefix: ["*MC_t_afterFSR_", "*MC_t_beforeFSR_"]
    only_without: "`*MC_t1_*FSR_pt`"
    sign: 1
    b: {<<: *particle, prefix: ["*MC_b_beforeFSR_from_t_", "*MC_b_*from_t_"]}
    down: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_from_t_", "*MC_Wdecay1_*from_t_"]}
    up: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_from_t_", "*MC_Wdecay2_*from_t_"]}
  - <<: *particle
    prefix: ["*MC_tbar_afterFSR_", "*MC_tbar_beforeFSR_"]
    only_without: "`*MC_t1_*FSR_pt`"
    sign: -1
    b: {<<: *particle, prefix: ["*MC_b*_beforeFSR_from_tbar_", "*MC_b*_*from_tbar_"]}
    down: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_from_tbar_", "*MC_Wdecay1_*from_tbar_"]}
    up: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_from_tbar_", "*MC_Wdecay2_*from_tbar_"]}
  - <<: *particle
    prefix: ["*MC_t1_afterFSR_", "*MC_t1_beforeFSR_"]
    sign: 1
    b: {<<: *particle, prefix: ["*MC_b_beforeFSR_from_t1_", "*MC_b_*from_t1_"]}
    down: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_from_t1_", "*MC_Wdecay1_*from_t1_"]}
    up: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_from_t1_", "*MC_Wdecay2_*from_t1_"]}
  - <<: *particle
    prefix: ["*MC_t2_afterFSR_", "*MC_t2_beforeFSR_"]
    sign: 1
    b: {<<: *particle, prefix: ["*MC_b_beforeFSR_from_t2_", "*MC_b_*from_t2_"]}
    down: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_from_t2_", "*MC_Wdecay1_*from_t2_"]}
    up: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_from_t2_", "*MC_Wdecay2_*from_t2_"]}
  - <<: *particle
    prefix: ["*MC_tbar1_afterFSR_", "*MC_tbar1_beforeFSR_"]
    sign: -1
    b: {<<: *particle, prefix: ["*MC_b*_beforeFSR_from_tbar1_", "*MC_b*_*from_tbar1_"]}
    down: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_from_tbar1_", "*MC_Wdecay1_*from_tbar1_"]}
    up: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_from_tbar1_", "*MC_Wdecay2_*from_tbar1_"]}
  - <<: *particle
    prefix: ["*MC_tbar2_afterFSR_", "*MC_tbar2_beforeFSR_"]
    sign: -1
    b: {<<: *particle, prefix: ["*MC_b*_beforeFSR_from_tbar2_", "*MC_b*_*from_tbar2_"]}
    down: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_from_tbar2_", "*MC_Wdecay1_*from_tbar2_"]}
    up: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_from_tbar2_", "*MC_Wdecay2_*from_tbar2_"]}
# A boson that the record lacks is rebuilt from its daughters, and its pdgId is left unset.
resonances:
  - <<: *particle
    prefix: ["*MC_H_afterFSR_", "*MC_H_beforeFSR_"]
    pdg_id: 25
    first: {<<: *particle, prefix: ["*MC_Hdecay1_beforeFSR_", "*MC_Hdecay1_afterFSR_"]}
    second: {<<: *particle, prefix: ["*MC_Hdecay2_beforeFSR_", "*MC_Hdecay2_afterFSR_"]}
  - <<: *particle
    prefix: ["*MC_Z_afterFSR_", "*MC_Z_beforeFSR_"]
    pdg_id: 23
    first: {<<: *particle, prefix: ["*MC_Zdecay1_beforeFSR_", "*MC_Zdecay1_afterFSR_"]}
    second: {<<: *particle, prefix: ["*MC_Zdecay2_beforeFSR_", "*MC_Zdecay2_afterFSR_"]}
  - <<: *particle
    prefix: ["*MC_W_afterFSR_", "*MC_W_beforeFSR_"]
    pdg_id: [24 - 48 * (pdgId == -24), 24]
    first: {<<: *particle, prefix: ["*MC_Wdecay1_beforeFSR_", "*MC_Wdecay1_afterFSR_"]}
    second: {<<: *particle, prefix: ["*MC_Wdecay2_beforeFSR_", "*MC_Wdecay2_afterFSR_"]}
