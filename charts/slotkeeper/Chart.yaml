apiVersion: v2
name: slotkeeper
description: An operator for Redis clusters that look after themselves.
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.30.0-0"
keywords: [redis, valkey, operator]
