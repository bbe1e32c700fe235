format_version: 1
name: ATLAS Open Data (2016, 2020 or 2025 release)
tree: [mini, analysis]
detect: [lep_pt, lep_type, [met_et, met]]
units: auto  # MeV until the 2025 release
event_number: eventNumber
weight: mcWeight
jets:
  optional: true
  prefix: jet_
  pt: pt
  eta: eta
  phi: phi
  energy: [E, e]
  cuts_if_present:
    - jvt > 0.59 or pt > 60000 or abs(eta) > 2.4  # in GeV files, jvt is a flag
    - jvf >= 0.5 or pt >= 50000 or abs(eta) >= 2.4  # the 2016 release
  btag:
    - score: btag_quantile
      threshold: 3.5
      source: ATLAS DL1d, 70%
      working_points: {0.85: 1.5, 0.77: 2.5, 0.7: 3.5, 0.6: 4.5}
    - score: MV2c10
      threshold: 0.8244273
      source: ATLAS MV2c10, 70%
      working_points: {0.85: 0.1758475, 0.77: 0.645925, 0.7: 0.8244273, 0.6: 0.934906}
    - {score: MV1, threshold: 0.7892, source: "ATLAS MV1, 70%"}
large_jets: {optional: true, prefix: [largeRjet_, largeRJet_], pt: pt, eta: eta, phi: phi, mass: m}
electrons: &leptons
  prefix: lep_
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts: [abs(type) == 11]
  cuts_if_present:
    - [isMediumID, isTightID, "bit(flag, 9)"]
    - [isLooseIso, ptcone30 / pt < 0.15 and etcone20 / pt < 0.15]
muons:
  <<: *leptons
  cuts: [abs(type) == 13]
photons:
  optional: true
  prefix: photon_
  pt: pt
  eta: eta
  phi: phi
  cuts_if_present:
    - isTightID
    - [isLooseIso, ptcone30 / pt < 0.065 and etcone20 / pt < 0.065]
met: {pt: [met_et, met], phi: met_phi}
