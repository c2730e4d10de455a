"""COMMAND's tips that several families share. They tell a cluster client where to send a request."""

ANY_ORDER = "nondeterministic_output_order"
ON_EVERY_NODE = "request_policy:all_nodes response_policy:all_succeeded"
ON_EVERY_SHARD = "request_policy:all_shards response_policy:all_succeeded"
ON_ANY_SHARD = "request_policy:all_shards response_policy:one_succeeded"
REPORT_OF_EVERY_NODE = "nondeterministic_output request_policy:all_nodes response_policy:special"
REPORT_OF_EVERY_SHARD = "nondeterministic_output request_policy:all_shards response_policy:special"
