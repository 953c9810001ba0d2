# The criss-cross network: should A serve the jobs that leave, or those that keep B busy?
description: The best preemptive schedule, beside first buffer first served
seed: 1
parameters: {lambda: 0.6, mu_b: 1.5}
network:
  kind: queueing_network
  stations:
    A: {discipline: fbfs, preemptive: true}   # the baseline that the optimum is compared with
    B: {}
  classes:
    through:
      arrival: {rate: lambda}
      route:
        - {station: A, service: {rate: 2}}    # add `cost` to weight a step's jobs
        - {station: B, service: {rate: mu_b}}
    direct:
      arrival: {rate: lambda}
      route:
        - {station: A, service: {rate: 2}}
estimator: {kind: policy_iteration}
