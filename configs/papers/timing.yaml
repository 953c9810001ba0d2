# The work that Tables 2.2 to 2.4 of the semi-Markov thesis time. Its chain isn't given; this is made up.
seed: 2005
parameters: {K: 45}
network:
  kind: semi_markov
  states: K
  cost: i
  transitions:
    - {where: j != i, weight: 1 + (5 * i + 3 * j) % 7, sojourn: {dist: erlang, stages: i, rate: j}}
estimator: {kind: realization_matrix, split: matrix, transitions: 500000, replications: 10}
