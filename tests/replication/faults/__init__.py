"""Real clusters under kills, power cuts, lost logs, partitions and resharding, with every reply checked."""
