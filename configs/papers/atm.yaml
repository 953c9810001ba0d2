# Section 4.2.3 of the semi-Markov thesis: one path on the chain cut at K = 2 max_jobs + 1 states.
seed: 2005
parameters: {lambda: 0.5, mu1: 1, mu2: 2, a1: 0.5}
network:
  kind: atm_switch
  arrival: {rate: lambda}
  service: {dist: cox, rates: [mu1, mu2], continue: [a1]}
estimator: {kind: realization_matrix, max_jobs: 25, transitions: 1000000, replications: 1}
