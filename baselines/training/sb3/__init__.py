"""The learners of Stable-Baselines3."""
