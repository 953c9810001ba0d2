# Table 1 of Wang and Zheng, by their own estimator and at their own run length.
description: Two machines, each visited twice, last buffer first served
seed: 2001
parameters: {lambda: 1/13, mu1: 3/13, mu2: 3/13, mu3: 3/13, mu4: 3/13}
network:
  kind: reentrant_line
  arrival: {rate: lambda}     # Poisson arrivals
  discipline: lbfs            # a station serves the latest step first; also fbfs, fcfs, ps, priority
  preemptive: true            # ...and interrupts an earlier step to do so
  route:
    - {station: A, service: {rate: mu1}}
    - {station: B, service: {rate: mu2}}
    - {station: A, service: {rate: mu3}}
    - {station: B, service: {rate: mu4}}
estimator: {kind: likelihood_ratio, cycles: 50000, replications: 10, control_variates: false}
