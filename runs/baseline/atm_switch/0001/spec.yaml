name: atm_switch
seed: 1
description: An M/Cox-2/1 queue, with potentials and gradients
parameters: {lambda: 0.5, mu1: 1, mu2: 2, a1: 0.5}
network:
  kind: atm_switch
  arrival: {rate: lambda}
  service:
    dist: cox
    rates: [mu1, mu2]
    continue: [a1]
estimator: {kind: exact}
