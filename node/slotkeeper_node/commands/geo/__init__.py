"""Commands on places, which are members of a sorted set whose scores encode positions."""
