"""The rules of MIGRATE: what may leave, what is in doubt meanwhile, and what the target's answers mean."""
