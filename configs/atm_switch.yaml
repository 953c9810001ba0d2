# The ATM switch of the semi-Markov thesis (section 4.2.3): Poisson cells, two-phase service.
description: An M/Cox-2/1 queue, with potentials and gradients
seed: 1
parameters: {lambda: 0.5, mu1: 1, mu2: 2, a1: 0.5}
network:
  kind: atm_switch
  arrival: {rate: lambda}
  service: {dist: cox, rates: [mu1, mu2], continue: [a1]}   # a share a1 goes on to phase 2
  # capacity: 75              # a finite buffer; its loss probability is 2.4e-18
estimator: {kind: exact}
