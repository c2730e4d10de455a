# A user for each application, and no default user. It needs the Secrets shop-login and reports-login
# (key: password).
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: store
spec:
  shards: 3
  users:
    - {name: shop, secretName: shop-login, rules: "~shop:* +@all -@dangerous"}
    - {name: reports, secretName: reports-login, rules: "%R~* +@all -@write -@dangerous"}
    - {name: default, rules: "off"}
