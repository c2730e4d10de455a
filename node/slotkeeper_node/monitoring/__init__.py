"""What the node records about itself: slow commands, latency events and Prometheus metrics."""
