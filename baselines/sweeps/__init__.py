"""Benchmarks over envs, instances, agents and seeds, and their reports."""
