"""End-to-end tests on real Kubernetes. `tests/e2e/run` starts a cluster and runs them."""
