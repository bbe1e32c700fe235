format_version: 1
name: SPANet HDF5
detect: [["`INPUTS.*.MASK`", source.mask, "`INPUTS.*.mask`"]]
ignore: [REGRESSIONS.*]
units: auto
weight: [WEIGHTS.weight, "`WEIGHTS.*`"]
overlap: 0  # made for training, so already cleaned
jets:
  prefix: [INPUTS.Source., INPUTS.Momenta., INPUTS.Jets., INPUTS.Jet., source., INPUTS.*Jet*., INPUTS.*jet*., INPUTS.*.]
  pt: pt
  eta: eta
  phi: phi
  sin_phi: [sin_phi, sinphi]
  cos_phi: [cos_phi, cosphi]
  mass: [mass, m, 0]
  energy: [e, energy]
  cuts_if_present: [[MASK, mask], etag == 0, utag == 0]
  btag: {score: btag, flag: true, source: "the file's flag"}
# Leptons sit among the jets, marked by etag and utag, or in an input of their own. There they are
# marked, or named by flavour; if neither, they are all taken as electrons.
electrons:
  - &marked
    optional: true
    prefix: [INPUTS.Source., INPUTS.Momenta., INPUTS.Jets., INPUTS.Jet., source.]
    pt: pt
    eta: eta
    phi: phi
    sin_phi: [sin_phi, sinphi]
    cos_phi: [cos_phi, cosphi]
    charge: [charge, 0]
    cuts: [etag != 0]
    cuts_if_present: [[MASK, mask]]
  - &mixed
    <<: *marked
    prefix: [INPUTS.Leptons., INPUTS.Lepton.]
    cuts:
      - pt != 0
      - [etag, is_electron, abs(pdgId) == 11, not utag, not is_muon, 1]
  - &named
    <<: *marked
    prefix: [INPUTS.Electrons., INPUTS.Electron., INPUTS.*.e_, INPUTS.*.el_, INPUTS.*.electron_]
    cuts: [pt != 0]
muons:
  - {<<: *marked, cuts: [utag != 0]}
  - <<: *mixed
    cuts:
      - pt != 0
      - [utag, is_muon, abs(pdgId) == 13, not etag, not is_electron]
  - {<<: *named, prefix: [INPUTS.Muons., INPUTS.Muon., INPUTS.*.mu_, INPUTS.*.muon_]}
met:
  optional: true
  prefix: [INPUTS.Met., INPUTS.MET., INPUTS.met.]
  pt: [met, pt]
  phi: phi
  sin_phi: [sin_phi, sinphi]
  cos_phi: [cos_phi, cosphi]
# Every target that has a `b` is a top. The format does not say which of q1 and q2 is down-type.
# Of the others, the first letter says which boson it is.
assignments:
  - optional: true
    prefix: [TARGETS.*., t1., t2., t3., t4.]
    b: b
    down: q1
    up: q2
    lepton: [l, lep, lepton]
  - {optional: true, prefix: [TARGETS.h*., TARGETS.H*.], pdg_id: 25, first: b1, second: b2}
  - &boson
    optional: true
    prefix: [TARGETS.z*., TARGETS.Z*.]
    pdg_id: 23
    first: [q1, b1, j1]
    second: [q2, b2, j2]
  - {<<: *boson, prefix: [TARGETS.w*., TARGETS.W*.], pdg_id: 24}
