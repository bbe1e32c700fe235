"""Each thing that a model predicts, with its layers, loss, columns and metrics."""
