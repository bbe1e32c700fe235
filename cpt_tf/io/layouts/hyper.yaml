format_version: 1
name: HyPER HDF5
detect: [[INPUTS.JET.pt, INPUTS.jet.pt]]
units: auto
overlap: 0  # made for training, so already cleaned
jets:
  prefix: [INPUTS.JET., INPUTS.jet.]
  pt: pt
  eta: eta
  phi: phi
  mass: [m, mass, 0]
  energy: e
  cuts: [not isnan(pt)]  # NaN is the padding
  cuts_if_present: [[MASK, mask]]
  btag: {score: btag, source: "the file's flag"}
# The format does not tell electrons from muons, and the models treat them much alike.
muons:
  optional: true
  prefix: INPUTS.LEPTON.
  pt: pt
  eta: eta
  phi: phi
  charge: [charge, 0]
  cuts: [not isnan(pt)]
met: {optional: true, prefix: INPUTS.MET., pt: pt, phi: phi, cuts: [not isnan(pt)]}
