format_version: 1
model:
  num_tops: 2
  count_tops: false
  width: 96
  heads: 4
  encoder_blocks: 4
  decoder_blocks: 2
  pair_width: 16
  expansion: 2
  features: physics
  readout: sum
  attention: covariant
  uncertainties: true
  mass: 173.0
  daughter_mass: 80.4
  architecture: transformer
loss:
  distance: student
  matching: loss
  scale: 0.3
  freedom: 1.5
  rapidity: 1.5
  mass: 0.1
  intermediate: 0.42036287791037075
  unit_norm: 0.02
  assignment: 0.16620555025896994
  uncertainty: 0.2
  count: 0.2
training:
  epochs: 2
  batch_size: 256
  optimizer: muon
  learning_rate: 0.01
  schedule: linear
  weight_decay: 0.0
  clip_norm: 1.0
  augment: true
  retag: 0.0
  precision: float32
  xla: false
  seed: 0
selection:
  jet_pt: 25.0
  lepton_pt: 10.0
  photon_pt: 10.0
  max_abs_y: 2.5
