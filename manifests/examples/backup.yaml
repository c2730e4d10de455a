# A backup every night, of which the last 14 stay. It needs the Secret s3-login, with the keys
# AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION. To get the data back, make a new cluster that has
#   restore: {url: "s3://backups/orders", secretName: s3-login}
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: orders
spec:
  shards: 3
  replicasPerShard: 1
  backup:
    url: s3://backups/orders
    secretName: s3-login
    schedule: "0 3 * * *"
    keep: 14
