name: overflow
seed: 1
description: Time to the first overflow, for four arrival rates from one random stream
parameters: {lambda: 0.6}
sweep:
  lambda: [0.6, 0.72, 0.84, 0.96]
passage:
  until: overflow
  times: [100, 300]
network:
  kind: queue
  arrival: {rate: lambda}
  service: {rate: 1}
  capacity: 7
estimator: {kind: improved_standard_clock}
