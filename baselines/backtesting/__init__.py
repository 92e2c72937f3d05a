"""Replaying recorded demand through an env, and comparing policies on later periods."""
