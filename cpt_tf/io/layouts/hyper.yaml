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
  cuts: [&real not isnan(pt) and pt != 0]  # the padding is NaN, and was once 0
  cuts_if_present: [[MASK, mask]]
  btag: {score: btag, flag: true, source: "the file's flag"}
# In LEPTON, id is 2 for electrons and 3 for muons. Without an id they are all taken as muons,
# which the models treat much like electrons.
electrons:
  - &lepton
    optional: true
    prefix: [INPUTS.ELECTRON., INPUTS.electron.]
    pt: pt
    eta: eta
    phi: phi
    charge: [charge, 0]
    cuts: [*real]
  - &mixed
    <<: *lepton
    prefix: [INPUTS.LEPTON., INPUTS.lepton.]
    cuts: [*real, id == 2 or abs(id) == 11]
muons:
  - {<<: *lepton, prefix: [INPUTS.MUON., INPUTS.muon.]}
  - {<<: *mixed, cuts: [*real], cuts_if_present: [id != 2 and abs(id) != 11]}
met:
  - {optional: true, prefix: [INPUTS.MET., INPUTS.met.], pt: pt, phi: phi, cuts: [not isnan(pt)]}
  - optional: true
    prefix: [INPUTS.GLOBAL., INPUTS.global.]
    pt: [met_met, met_pt, met]
    phi: met_phi
    cuts: [not isnan(met_phi)]
# The labels of HyPER's own examples. Without leptons, each top has three in a row: its b, and then
# its W's jets in any order. With leptons, 1 and 2 are the b jets of the leptonic and the
# hadronic top, 3 is up-type and 4 down-type.
assignments:
  - &hadronic
    optional: true
    prefix: LABELS.
    only_without: &leptons [INPUTS.LEPTON.pt, INPUTS.ELECTRON.pt, INPUTS.MUON.pt]
    b: find(1, JET)
    down: find(2, JET)
    up: find(3, JET)
  - {<<: *hadronic, b: "find(4, JET)", down: "find(5, JET)", up: "find(6, JET)"}
  - {<<: *hadronic, b: "find(7, JET)", down: "find(8, JET)", up: "find(9, JET)"}
  - {<<: *hadronic, b: "find(10, JET)", down: "find(11, JET)", up: "find(12, JET)"}
  - &leptonic
    optional: true
    prefix: LABELS.
    only_with: *leptons
    b: find(1, JET)
    lepton: find(1, LEPTON)
  - <<: *leptonic
    b: find(2, JET)
    down: find(4, JET)
    up: find(3, JET)
    lepton: find(2, LEPTON)
