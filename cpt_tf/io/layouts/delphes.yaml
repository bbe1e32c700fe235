format_version: 1
name: Delphes
tree: Delphes
detect: [Jet.PT]
units: GeV
event_number: Event.Number[0]
weight: Event.Weight[0]
jets:
  prefix: Jet.
  pt: PT
  eta: Eta
  phi: Phi
  mass: Mass
  btag: {score: "bit(BTag, 0)", source: "the card's first working point"}
# Delphes has already applied the card's identification and isolation.
electrons: {optional: true, prefix: Electron., pt: PT, eta: Eta, phi: Phi, charge: Charge}
muons:
  {optional: true, prefix: [Muon., MuonTight., MuonLoose.], pt: PT, eta: Eta, phi: Phi, charge: Charge}
photons: {optional: true, prefix: [Photon., PhotonTight., PhotonLoose.], pt: PT, eta: Eta, phi: Phi}
met: {optional: true, prefix: [MissingET., PuppiMissingET.], pt: MET, phi: Phi}
truth:
  optional: true
  prefix: Particle.
  pt: PT
  eta: Eta
  phi: Phi
  mass: Mass
  # The last copy, whatever the generator: neither of its daughters is a top.
  cuts: [abs(PID) == 6, "PID[D1] != PID", "PID[D2] != PID"]
