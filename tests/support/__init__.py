"""What the test suites share: processes, ports, a bare client and waits."""
