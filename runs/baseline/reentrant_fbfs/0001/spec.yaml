name: reentrant_fbfs
seed: 2001
description: Two machines, each visited twice, first buffer first served
parameters: {lambda: 1/13, mu1: 3/13, mu2: 3/13, mu3: 3/13, mu4: 3/13}
network:
  kind: reentrant_line
  arrival: {rate: lambda}
  discipline: fbfs
  preemptive: true
  route:
  - station: A
    service: {rate: mu1}
  - station: B
    service: {rate: mu2}
  - station: A
    service: {rate: mu3}
  - station: B
    service: {rate: mu4}
estimator: {kind: likelihood_ratio, cycles: 50000, replications: 10}
