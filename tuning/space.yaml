# The default search space of `cpt-tf tune`. A list gives choices; min and max give a range.
format_version: 1
model.width: [32, 48, 64, 96]
model.encoder_blocks: [2, 4, 6]
model.decoder_blocks: [1, 2, 3]
model.heads: [2, 4, 8]
training.learning_rate: {min: 1e-3, max: 1e-2, log: true}
loss.assignment: {min: 0.02, max: 0.3, log: true}
loss.intermediate: {min: 0.1, max: 1.0}
