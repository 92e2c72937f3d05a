"""The problems: one module per model."""
