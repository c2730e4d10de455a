"""What the commands of lists, hashes, sets and sorted sets have in common."""
