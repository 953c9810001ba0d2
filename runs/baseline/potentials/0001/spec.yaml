name: potentials
seed: 2005
description: Potentials of ten states with Erlang sojourns
network:
  kind: semi_markov
  states: 10
  cost: i
  transitions:
  - where: j != i
    weight: 1 + (5 * i + 3 * j) % 7
    sojourn: {dist: erlang, stages: i, rate: j}
estimator: {kind: realization_matrix, transitions: 100000, replications: 64}
