name: load_sweep
seed: 1
description: The mean number in an M/M/1 queue against its load
parameters: {lambda: 0.6}
sweep:
  lambda: [0.6, 0.66, 0.72, 0.78, 0.84]
network:
  kind: queue
  arrival: {rate: lambda}
  service: {rate: 1}
estimator: {kind: standard_clock}
