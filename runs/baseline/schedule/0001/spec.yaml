name: schedule
seed: 1
description: The best preemptive schedule, beside first buffer first served
parameters: {lambda: 0.6, mu_b: 1.5}
network:
  kind: queueing_network
  stations:
    A: {discipline: fbfs, preemptive: true}
    B: {}
  classes:
    through:
      arrival: {rate: lambda}
      route:
      - station: A
        service: {rate: 2}
      - station: B
        service: {rate: mu_b}
    direct:
      arrival: {rate: lambda}
      route:
      - station: A
        service: {rate: 2}
estimator: {kind: policy_iteration}
