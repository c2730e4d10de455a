apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix://@STATE@/node-@N@/containerd.sock
authentication:
  x509: {clientCAFile: "@STATE@/ca.crt"}
clusterDomain: cluster.local
clusterDNS: [10.200.0.1]
resolvConf: ""
# The machines share one host, so none of them manages it.
cgroupsPerQOS: false
enforceNodeAllocatable: []
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
evictionHard: {nodefs.available: 0%, imagefs.available: 0%}
# A collected image could never be pulled again.
imageGCHighThresholdPercent: 100
# Shorter timers than the defaults: a changed Secret reaches its pods, and a crashed container restarts, sooner.
syncFrequency: 10s
nodeLeaseDurationSeconds: 20
crashLoopBackOff: {maxContainerRestartPeriod: 5s}
