"""The operator's parts that need no running cluster."""
