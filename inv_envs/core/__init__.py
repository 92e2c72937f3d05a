"""The machinery that turns a model into a Gymnasium env and a native vector env."""
