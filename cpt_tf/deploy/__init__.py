"""SavedModel, frozen graph and ONNX exports."""
