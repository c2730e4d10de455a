def seed_random(seed: int) -> None:
    """Starts the 64-bit generator behind every random pick of a key or a member."""
