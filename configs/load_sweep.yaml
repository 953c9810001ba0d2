# A sweep on one random stream, so that differences between points are sharper than the points.
description: The mean number in an M/M/1 queue against its load
seed: 1
parameters: {lambda: 0.6}
sweep: {lambda: [0.6, 0.66, 0.72, 0.78, 0.84]}
network:
  kind: queue
  arrival: {rate: lambda}
  service: {rate: 1}
estimator: {kind: standard_clock}
