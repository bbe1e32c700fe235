"""The PDG codes of the particles that are told apart. An antiparticle has the negative code."""

DOWN = 1
CHARM = 4
BOTTOM = 5
TOP = 6
ELECTRON = 11
ELECTRON_NEUTRINO = 12
MUON = 13
TAU = 15
GLUON = 21
PHOTON = 22
W = 24

LIGHT_QUARKS = (1, 2, 3, 4, 5)  # all but the top
LIGHT_LEPTONS = (ELECTRON, MUON)
NEUTRINOS = (12, 14, 16)
BOSONS = (23, 24, 25)  # Z, W and Higgs
