name: many_states
seed: 1
description: A decision process with 600 states and a continuous action
network:
  kind: decision_process
  states: 600
  actions: {low: 0.5, high: 20}
  cost: ln((1 + i) * v) + sqrt(i) / (2 * v)
  sojourn: {dist: uniform, low: 0, high: j * v}
  transitions:
  - {to: 1, probability: 1 - exp(-v / i)}
  - {where: j > 1, probability: exp(-v / i) / 599}
estimator: {kind: policy_iteration, tolerance: 1e-7}
