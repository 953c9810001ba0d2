name: spares
seed: 1
description: The cost of downtime for a group of machines, from potentials on sample paths
parameters: {machines: 8, crew: 2, failure: 0.15, repair: 0.5}
network:
  kind: semi_markov
  states: machines + 1
  cost: 10 * (i - 1)
  transitions:
  - {to: i + 1, where: i <= machines, rate: (machines + 1 - i) * failure}
  - {to: i - 1, where: i > 1, rate: 'min(i - 1, crew) * repair'}
estimator: {kind: direct_potentials}
