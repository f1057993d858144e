"""Small helpers that know nothing of optimisation: checks, types, memory and safe files."""
