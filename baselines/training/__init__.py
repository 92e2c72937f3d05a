"""RL baselines on the native vector env."""
