format_version: 1
name: CMS NanoAOD
tree: Events
detect: [Jet_pt, [Jet_eta, Jet_phi]]
units: GeV
event_number: event
weight: [genWeight, Generator_weight]
jets:
  prefix: Jet_
  pt: pt
  eta: eta
  phi: phi
  mass: [mass, 0]
  cuts_if_present: [jetId > 0]
  btag:
    - {score: btagUParTAK4B, threshold: 0.1272, source: "CMS UParT medium, 2024"}
    - {score: btagPNetB, threshold: 0.2605, source: "CMS ParticleNet medium, 2022EE"}
    - {score: btagDeepFlavB, threshold: 0.2783, source: "CMS DeepJet medium, 2018 UL"}
    - {score: btagDeepB, threshold: 0.4168, source: "CMS DeepCSV medium, 2018 UL"}
    - {score: btagCSVV2, threshold: 0.8, source: "CMS CSVv2 medium, 80X"}
    - {score: btag, threshold: 0.8, source: "taken as CSVv2, in the outreach files"}
electrons:
  optional: true
  prefix: Electron_
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present:
    - [cutBased >= 2, mvaIso_WP90, pfRelIso03_all < 0.15]  # loose; both IDs include isolation
muons:
  optional: true
  prefix: Muon_
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts_if_present:
    - [mediumId, tightId, looseId, isPFcand]
    - [pfRelIso04_all < 0.25, pfRelIso03_all < 0.25]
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
  optional: true
  prefix: [MET_, PuppiMET_, PFMET_]  # MET_ was renamed in v13
  pt: pt
  phi: phi
truth:
  optional: true
  prefix: GenPart_
  pt: pt
  eta: eta
  phi: phi
  mass: mass
  cuts: [abs(pdgId) == 6, "bit(statusFlags, 13)"]  # bit 13: the last copy
