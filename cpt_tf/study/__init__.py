"""The paper's study: every sample, method and comparison, at a chosen scale."""
