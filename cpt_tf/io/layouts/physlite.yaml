format_version: 1
name: ATLAS DAOD_PHYSLITE
tree: [CollectionTree, EventData]
detect: [AnalysisJetsAuxDyn.pt]
ignore: [Analysis*AuxDyn.*, AnalysisSiHit*, AntiKt*, MET_Core*]
units: MeV
event_number: [EventInfoAuxDyn.eventNumber, EventInfoAux.eventNumber]
weight: EventInfoAuxDyn.mcEventWeights[0]
jets:
  prefix: AnalysisJetsAuxDyn.
  pt: pt
  eta: eta
  phi: phi
  mass: m
  cuts_if_present:
    - [NNJvtPass, Jvt > 0.5 or pt > 60000 or abs(eta) > 2.4]
  # Scores lie in a container of their own, reached through each jet's link, or in newer files
  # on the jets themselves.
  btag:
    - score: >-
        log(`BTagging_AntiKt4EMPFlow*.DL1dv01_pb` / (0.018 * `BTagging_AntiKt4EMPFlow*.DL1dv01_pc`
        + 0.982 * `BTagging_AntiKt4EMPFlow*.DL1dv01_pu`))[btaggingLink.m_persIndex]
      threshold: 2.456
      source: ATLAS DL1dv01, 77%
    - score:
        - log(GN2v01_pb / (0.2 * GN2v01_pc + 0.01 * GN2v01_ptau + 0.79 * GN2v01_pu))
        - >-
          log(`BTagging_AntiKt4EMPFlow*.GN2v01_pb` / (0.2 * `BTagging_AntiKt4EMPFlow*.GN2v01_pc`
          + 0.01 * `BTagging_AntiKt4EMPFlow*.GN2v01_ptau`
          + 0.79 * `BTagging_AntiKt4EMPFlow*.GN2v01_pu`))[btaggingLink.m_persIndex]
      threshold: 0.844
      source: ATLAS GN2v01, 77%
      working_points: {0.9: -1.34, 0.85: -0.378, 0.77: 0.844, 0.7: 1.892, 0.65: 2.669}
    - score: log(DL1dv01_pb / (0.018 * DL1dv01_pc + 0.982 * DL1dv01_pu))
      threshold: 2.456
      source: ATLAS DL1dv01, 77%
    # In a public file, DL1r's threshold tags 74 +- 4% of 152 b jets, and its four working points pass
    # 82, 73, 64 and 54 +- 4% of 160.
    - score: >-
        log(`BTagging_AntiKt4EMPFlow*.DL1r_pb` / (0.018 * `BTagging_AntiKt4EMPFlow*.DL1r_pc`
        + 0.982 * `BTagging_AntiKt4EMPFlow*.DL1r_pu`))[btaggingLink.m_persIndex]
      threshold: 2.195
      source: ATLAS DL1r, 77%; its other three working points have no public source
      working_points: {0.85: 0.665, 0.77: 2.195, 0.7: 3.245, 0.6: 4.565}
  charm_score:
    - >-
      where(abs(eta) <= 2.5 and `BTagging_AntiKt4EMPFlow*.DL1dv01_pc`[btaggingLink.m_persIndex] >= 0,
      `BTagging_AntiKt4EMPFlow*.DL1dv01_pc`[btaggingLink.m_persIndex]
      / (`BTagging_AntiKt4EMPFlow*.DL1dv01_pc`[btaggingLink.m_persIndex]
      + `BTagging_AntiKt4EMPFlow*.DL1dv01_pu`[btaggingLink.m_persIndex]))
    - where(abs(eta) <= 2.5 and GN2v01_pc >= 0, GN2v01_pc / (GN2v01_pc + GN2v01_pu))
    - >-
      where(abs(eta) <= 2.5 and `BTagging_AntiKt4EMPFlow*.GN2v01_pc`[btaggingLink.m_persIndex] >= 0,
      `BTagging_AntiKt4EMPFlow*.GN2v01_pc`[btaggingLink.m_persIndex]
      / (`BTagging_AntiKt4EMPFlow*.GN2v01_pc`[btaggingLink.m_persIndex]
      + `BTagging_AntiKt4EMPFlow*.GN2v01_pu`[btaggingLink.m_persIndex]))
    - where(abs(eta) <= 2.5 and DL1dv01_pc >= 0, DL1dv01_pc / (DL1dv01_pc + DL1dv01_pu))
    - >-
      where(abs(eta) <= 2.5 and `BTagging_AntiKt4EMPFlow*.DL1r_pc`[btaggingLink.m_persIndex] >= 0,
      `BTagging_AntiKt4EMPFlow*.DL1r_pc`[btaggingLink.m_persIndex]
      / (`BTagging_AntiKt4EMPFlow*.DL1r_pc`[btaggingLink.m_persIndex]
      + `BTagging_AntiKt4EMPFlow*.DL1r_pu`[btaggingLink.m_persIndex]))
  # A jet with the usual number of tracks for its pT gets 0.5. That number was fitted to 400 jets of
  # top pairs in a public file. PHYSLITE has no jet charge.
  quark_score: >-
    where(abs(eta) <= 2.5 and DFCommonJets_QGTagger_NTracks > 0,
    1 / (1 + (DFCommonJets_QGTagger_NTracks / (6.2 * (pt / 50000) ** 0.45)) ** 3))
large_jets: {optional: true, prefix: AnalysisLargeRJetsAuxDyn., pt: pt, eta: eta, phi: phi, mass: m}
electrons:
  optional: true
  prefix: AnalysisElectronsAuxDyn.
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present: [DFCommonElectronsLHMedium, topoetcone20 / pt < 0.2]
muons:
  optional: true
  prefix: AnalysisMuonsAuxDyn.
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present:
    - quality % 4 <= 1  # the low two bits: 0 is tight, 1 medium
    - ["`ptvarcone30*` / pt < 0.15", topoetcone20 / pt < 0.3]
photons:
  optional: true
  prefix: AnalysisPhotonsAuxDyn.
  pt: pt
  eta: eta
  phi: phi
  cuts_if_present: [DFCommonPhotonsIsEMTight, topoetcone20 / pt < 0.065, ptcone20 / pt < 0.05]
soft_met:
  optional: true
  prefix: MET_Core_AnalysisMETAuxDyn.
  px: [sum(mpx * (name == "PVSoftTrkCore")), "mpx[-1]"]
  py: [sum(mpy * (name == "PVSoftTrkCore")), "mpy[-1]"]
truth:
  <<: &particles {optional: true, px: px, py: py, pz: pz, mass: m, energy: e, pdg_id: pdgId}
  prefix: TruthTopAuxDyn.
  last_copy: [status == 62]  # Pythia 8's
  products:
    - {<<: *particles, prefix: TruthBottomAuxDyn.}
    - <<: *particles
      prefix: TruthBosonsWithDecayParticlesAuxDyn.
      mother: find(prodVtxLink.m_persIndex, decayVtxLink.m_persIndex)
