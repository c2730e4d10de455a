# For clients outside Kubernetes, which start from the Service public-external. It needs the Secret
# public-password (key: password). Add `tls` unless you trust the network between them.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: public
spec:
  shards: 3
  auth: {secretName: public-password}
  external:
    type: NodePort
