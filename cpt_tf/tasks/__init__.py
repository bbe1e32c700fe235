"""Each thing that a model predicts, with its layers, loss, columns and metrics.

`base.py` says what a task is, and `standard.py` lists the package's own in the order in which they
run. A momentum is (pT, y, cos φ, sin φ, mass) on the last axis, in GeV. A top has three daughters:
`b`, `down` (the charged lepton or down-type quark of its W) and `up` (the neutrino or other quark).
"""
