# Prefixed names, one list for both lepton flavours, and one set of branches for each true top:
# the test file of go-topquark-reco.
format_version: 1
name: dilepton ntuple
tree: nominal
units: GeV
event_number: eventNumber
weight: weight
jets:
  prefix: d_jet_
  pt: pt
  eta: eta
  phi: phi
  energy: e
  btag: {score: mv2c10, threshold: 0.645925, source: "MV2c10, 77%"}
electrons: {prefix: d_lep_, pt: pt, eta: eta, phi: phi, charge: q, cuts: [abs(pid) == 11]}
muons: {prefix: d_lep_, pt: pt, eta: eta, phi: phi, charge: q, cuts: [abs(pid) == 13]}
met: {pt: d_met_met, phi: d_met_phi}
truth:
  - {prefix: t_, pt: pt, eta: eta, phi: phi, mass: m}
  - {prefix: tbar_, pt: pt, eta: eta, phi: phi, mass: m}
