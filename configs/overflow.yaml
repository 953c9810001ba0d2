# How long until a buffer of 7 first loses a packet? The values are those of Zhou and others.
description: Time to the first overflow, for four arrival rates from one random stream
seed: 1
parameters: {lambda: 0.6}
sweep: {lambda: [0.6, 0.72, 0.84, 0.96]}
passage: {until: overflow, times: [100, 300]}     # also the chance of an overflow by these times
network:
  kind: queue
  arrival: {rate: lambda}
  service: {rate: 1}
  capacity: 7
estimator: {kind: improved_standard_clock}
