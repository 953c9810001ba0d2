# What `dsim potentials` runs when it is given no spec. It follows Table 2.1 of the semi-Markov
# thesis, whose own transition matrix is lost; these weights are made up.
description: Potentials of ten states with Erlang sojourns
seed: 2005
network:
  kind: semi_markov
  states: 10
  cost: i
  transitions:
    - where: j != i
      weight: 1 + (5 * i + 3 * j) % 7
      sojourn: {dist: erlang, stages: i, rate: j}
estimator: {kind: realization_matrix, transitions: 100000, replications: 64}
