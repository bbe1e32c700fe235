format_version: 1
name: SPANet HDF5
detect: [["`INPUTS.*.MASK`", source.mask, "`INPUTS.*.mask`"]]
ignore: [REGRESSIONS.*]
units: auto
weight: [WEIGHTS.weight, "`WEIGHTS.*`"]
overlap: 0  # made for training, so already cleaned
jets:
  prefix: [INPUTS.Source., INPUTS.Momenta., INPUTS.Jets., INPUTS.Jet., source., INPUTS.*Jet*., INPUTS.*jet*., INPUTS.*.]
  <<: &momentum
    pt: pt
    eta: eta
    phi: phi
    sin_phi: [sin_phi, sinphi]
    cos_phi: [cos_phi, cosphi]
    px: [px, p_x, pt_x, ptx]
    py: [py, p_y, pt_y, pty]
    pz: [pz, p_z]
  mass: [mass, m, 0]
  energy: [e, energy]
  cuts_if_present: [[MASK, mask], etag == 0, utag == 0]
  btag: {score: btag, flag: true, source: "the file's flag"}
# Leptons sit among the jets, marked by etag and utag, or in an input of their own. There they are
# marked, or named by flavour; if neither, they are all taken as electrons.
electrons:
  - &marked
    <<: *momentum
    optional: true
    prefix: [INPUTS.Source., INPUTS.Momenta., INPUTS.Jets., INPUTS.Jet., source.]
    charge: [charge, 0]
    cuts: [etag != 0]
    cuts_if_present: [[MASK, mask]]
  - &mixed
    <<: *marked
    prefix: [INPUTS.Leptons., INPUTS.Lepton.]
    cuts:
      - &real [pt != 0, px != 0 or py != 0, p_x != 0 or p_y != 0, pt_x != 0 or pt_y != 0,
               ptx != 0 or pty != 0]
      - [etag, is_electron, abs(pdgId) == 11, not utag, not is_muon, 1]
  - &named
    <<: *marked
    prefix: [INPUTS.Electrons., INPUTS.Electron., INPUTS.*.e_, INPUTS.*.el_, INPUTS.*.electron_]
    cuts: [*real]
muons:
  - {<<: *marked, cuts: [utag != 0]}
  - <<: *mixed
    cuts:
      - *real
      - [utag, is_muon, abs(pdgId) == 13, not etag, not is_electron]
  - {<<: *named, prefix: [INPUTS.Muons., INPUTS.Muon., INPUTS.*.mu_, INPUTS.*.muon_]}
met:
  optional: true
  prefix: [INPUTS.Met., INPUTS.MET., INPUTS.met.]
  pt: [met, pt, met_pt, met_met]
  phi: [phi, met_phi]
  sin_phi: [sin_phi, sinphi, met_sin_phi]
  cos_phi: [cos_phi, cosphi, met_cos_phi]
  px: [px, p_x, pt_x, ptx, met_x, metx, met_px, mpx, x]
  py: [py, p_y, pt_y, pty, met_y, mety, met_py, mpy, y]
# Every target that has a `b` is a top. The format does not say which of q1 and q2 is down-type.
# A target that joins a b to a large jet is passed over in a file that also has resolved tops.
# Of the others, the first letter says which boson it is.
assignments:
  - optional: true
    prefix: [TARGETS.*., t1., t2., t3., t4.]
    b: b
    down: [q1, j1, w1]
    up: [q2, j2, w2]
    lepton: [l, lep, lepton]
  - &higgs
    optional: true
    prefix: [TARGETS.h*., TARGETS.H*.]
    pdg_id: 25
    first: [b1, c1, g1]
    second: [b2, c2, g2]
  - <<: *higgs  # with light quarks, a name such as hadW might be another boson's
    prefix: [TARGETS.h., TARGETS.H., TARGETS.h1., TARGETS.h2., TARGETS.H1., TARGETS.H2.,
             TARGETS.higgs*., TARGETS.Higgs*.]
    first: [q1, j1]
    second: [q2, j2]
  - &boson
    optional: true
    prefix: [TARGETS.z*., TARGETS.Z*.]
    pdg_id: 23
    first: [q1, b1, c1, j1]
    second: [q2, b2, c2, j2]
  - {<<: *boson, prefix: [TARGETS.w*., TARGETS.W*.], pdg_id: 24}
