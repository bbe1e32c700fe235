format_version: 1
name: Delphes
tree: Delphes
detect: [[Jet.PT, JetPUPPI.PT, ParticleFlowJet04.PT]]
ignore: [Jet, Jet.*, JetPUPPI.*, MissingET, MuonLoose*, MuonTight*, ElectronCHS, Weight,
         "*Jet08", "*Jet15"]
units: GeV
event_number: Event.Number[0]
weight: Event.Weight[0]
jets:
  prefix: [JetPUPPI., Jet., ParticleFlowJet04.]  # cards with pile-up write both
  pt: PT
  eta: Eta
  phi: Phi
  mass: Mass
  btag: {score: "bit(BTag, 0)", source: "the card's first working point"}
  # A jet with the usual number of particles for its pT gets 0.5. That number was fitted to Herwig's
  # top pairs with the CMS card. Calorimeter jets have hardly any charged constituents, and count
  # towers instead. Older versions leave the counts unfilled.
  quark_score: >-
    where(abs(Eta) <= 2.5 and sum(NCharged) > 0.1 * sum(NNeutrals) > 0,
    1 / (1 + ((NCharged + NNeutrals) / (10.1 * (PT / 50) ** 0.45)) ** 3))
  # The plain sum has a standard deviation of 1.4 in those events. In a card with the module
  # TauTagging, as most have, it is overwritten with a random sign, which the reader does not use.
  jet_charge: where(abs(Eta) <= 2.5, Charge / 1.4)
  notices:
    when: BTag > 1
    text: >-
      Its card has several b-tag working points. The first is the default, and in CMS's Phase-2
      cards it is loose. For medium, pass --btag "bit(BTag, 1)".
large_jets:  # their direction and pT are the ungroomed jet's
  optional: true
  prefix: [JetPUPPIAK8., FatJet., JetAK8., ParticleFlowJet08.]
  pt: PT
  eta: Eta
  phi: Phi
  mass:
    - SoftDroppedMass
    - >-  # the first of the five is the whole groomed jet, or zeros if the card grooms nothing
      sqrt(abs(at(`SoftDroppedP4[5].fE` ** 2 - `SoftDroppedP4[5].fP.fX` ** 2
      - `SoftDroppedP4[5].fP.fY` ** 2 - `SoftDroppedP4[5].fP.fZ` ** 2, 0)))
      + Mass * (at(`SoftDroppedP4[5].fE`, 0) == 0)
    - Mass
  notices:
    when: ["at(`SoftDroppedP4[5].fE`, 0) == 0", 1]
    unless: SoftDroppedMass
    text: Its large jets have no groomed mass, so their whole mass stands in for it.
# Delphes has already applied the card's identification and isolation.
electrons: {optional: true, prefix: Electron., pt: PT, eta: Eta, phi: Phi, charge: Charge}
muons:
  {optional: true, prefix: [Muon., MuonTight., MuonLoose.], pt: PT, eta: Eta, phi: Phi, charge: Charge}
photons: {optional: true, prefix: [Photon., PhotonTight., PhotonLoose.], pt: PT, eta: Eta, phi: Phi}
met: {optional: true, prefix: [PuppiMissingET., MissingET.], pt: MET, phi: Phi}
truth:
  optional: true
  prefix: Particle.
  pt: PT
  eta: Eta
  phi: Phi
  mass: Mass
  pdg_id: PID
  mother: M1
  first_daughter: D1
  last_daughter: D2
  cuts: [abs(PID) == 6]
  last_copy: [Status == 62]  # Pythia 8's, which holds even where filtering has left the links stale
