"""Real clusters under kills, pauses, partitions and resharding, with every reply checked afterwards."""
