# What a job asks of a cluster, unless its rule says otherwise. The rules read these from here, so
# they also hold under another profile and in another workflow's module.
default-resources:
  mem_mb: 1000
  runtime: 10
