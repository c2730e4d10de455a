"""One named accident at a time, to real nodes with no operator. Time is simulated, so a bound is exact."""
