format_version: 1
name: CMS NanoAOD
tree: Events
detect: [Jet_pt, [Jet_eta, Jet_phi]]
ignore: [MET, MET_*, METFix*, PFMET, PuppiMET, PuppiMET_*, CaloMET, ChsMET, TkMET, TrkMET, DeepMET*,
         FiducialMET, CorrT1METJet, LowPtElectron]
units: GeV
event_number: event
weight: [genWeight, Generator_weight]
jets:
  prefix: Jet_
  pt: [pt_nom, pt]  # NanoAOD tools vary the jets that they have recalibrated and smeared
  eta: eta
  phi: phi
  mass: [mass_nom, mass, 0]
  cuts_if_present: [jetId > 0]
  btag:
    # CMS sets working points by their mistag rates. docs/reading.md says how their b efficiencies
    # were measured.
    - score: btagUParTAK4B
      threshold: 0.1272
      source: CMS UParT medium, 2024
      working_points: {0.94: 0.0246, 0.82: 0.1272, 0.7: 0.4648, 0.64: 0.6298, 0.45: 0.9739}
    - score: btagPNetB
      threshold: 0.2605
      source: CMS ParticleNet medium, 2022EE
      working_points: {0.94: 0.0499, 0.8: 0.2605, 0.65: 0.6915, 0.61: 0.8033, 0.49: 0.9664}
    - score: btagDeepFlavB
      threshold: 0.2783
      source: CMS DeepJet medium, 2018 UL
      working_points: {0.93: 0.049, 0.79: 0.2783, 0.63: 0.71}
    - {score: btagDeepB, threshold: 0.4168, source: "CMS DeepCSV medium, 2018 UL"}
    - {score: btagCSVV2, threshold: 0.8, source: "CMS CSVv2 medium, 80X"}
    - {score: btag, threshold: 0.8, source: "taken as CSVv2, in the outreach files"}
large_jets:
  optional: true
  prefix: FatJet_
  pt: [pt_nom, corrected_pt, pt]
  eta: eta
  phi: phi
  mass: [msoftdrop_nom, msoftdrop, mass_nom, mass, 0]
  cuts_if_present: [jetId > 0]
  notices:
    when: 1
    unless: [msoftdrop_nom, msoftdrop]
    text: Its large jets have no groomed mass, so their whole mass stands in for it.
# Skims may merge both flavours into Lepton_.
electrons:
  - &lepton
    optional: true
    prefix: Electron_
    pt: pt
    eta: eta
    phi: phi
    charge: [charge, -pdgId, 0]
    cuts_if_present:
      - [cutBased >= 2, mvaIso_WP90, pfRelIso03_all < 0.15]  # loose; both IDs include isolation
  - &merged
    <<: *lepton
    prefix: [Lepton_, lepton_, Lep_, lep_]
    only_without: [Electron_pt, Muon_pt]
    cuts: [abs(pdgId) == 11]
    cuts_if_present: []
muons:
  - <<: *lepton
    prefix: Muon_
    cuts_if_present:
      # "Loose" means a particle-flow muon that is global or a tracker muon. One that is so without
      # the flag comes from a sample whose flags were never filled, such as the 2015 Open Data.
      - - mediumId or (isPFcand and (isGlobal or isTracker) and not looseId)
        - mediumId
        - tightId
        - looseId
        - isPFcand
      - [pfRelIso04_all < 0.25, pfRelIso03_all < 0.25]
    notices:
      when: isPFcand and (isGlobal or isTracker) and not looseId
      text: "'Muon_mediumId' is never true in this sample, so muons need only be loose."
  - {<<: *merged, cuts: [abs(pdgId) == 13]}
photons:
  optional: true
  prefix: Photon_
  pt: pt
  eta: eta
  phi: phi
  cuts_if_present:
    - [cutBased >= 2, "bit(cutBasedBitmap, 1)", mvaID_WP80]  # medium
    - electronVeto
met:
  # Run 3 uses PUPPI for jets and missing momentum. Its files have branches that came with v10 or
  # later, and lack the pile-up identification of Run 2's jets.
  - optional: true
    prefix: [PuppiMET_T1_, PuppiMET_]
    only_with: [Rho_fixedGridRhoFastjetAll, Jet_btagPNetB, Jet_btagRobustParTAK4B, Jet_btagUParTAK4B]
    only_without: Jet_puId
    pt: pt
    phi: phi
  # NanoAOD tools correct it for their jets as T1, and for the smearing too as T1Smear. Their
  # variations may be stored for either.
  - optional: true
    prefix: "*MET*_T1Smear_"
    only_with: "`*MET*_T1Smear_pt_jes*`"
    only_without: "`*MET*_T1_pt_jes*`"
    pt: pt
    phi: phi
  - optional: true
    prefix: ["*MET*_T1_", MET_, PuppiMET_, PFMET_]  # MET_ became PFMET_
    pt: [pt_nom, pt]
    phi: [phi_nom, phi]
variations:
  branches: {"*_nom": "*_{}", "*": "*_{}"}
  names: ["*Up", "*Down", "*_up", "*_down"]
truth:
  optional: true
  prefix: GenPart_
  pt: pt
  eta: eta
  phi: phi
  mass: mass
  pdg_id: pdgId
  mother: genPartIdxMother
  cuts: [abs(pdgId) == 6]
  last_copy: ["bit(statusFlags, 13)", status == 62]
