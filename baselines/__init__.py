"""The comparison: scoring, RL training, sweeps, reports and the command line."""
