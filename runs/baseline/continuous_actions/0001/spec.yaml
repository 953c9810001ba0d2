name: continuous_actions
seed: 1
description: A decision process whose action v is any number in an interval
network:
  kind: decision_process
  states: 4
  actions: {low: 0.5, high: 25}
  cost: ln((1 + i) * v) + sqrt(i) / (2 * v)
  sojourn: {dist: uniform, low: 0, high: j * v}
  transitions:
  - {from: 1, to: 1, probability: 1 - exp(-v/2)}
  - {from: 1, to: 2, probability: 5/8 * exp(-v/2)}
  - {from: 1, to: 3, probability: exp(-v/2) / 8}
  - {from: 1, to: 4, probability: exp(-v/2) / 4}
  - {from: 2, to: 1, probability: exp(-v/3) / 3}
  - {from: 2, to: 2, probability: exp(-v/3) / 4}
  - {from: 2, to: 3, probability: exp(-v/3) / 5}
  - {from: 2, to: 4, probability: 1 - 47/60 * exp(-v/3)}
  - {from: 3, to: 1, probability: exp(-v/4) / 4}
  - {from: 3, to: 2, probability: exp(-v/4) / 4}
  - {from: 3, to: 3, probability: exp(-v/4) / 3}
  - {from: 3, to: 4, probability: 1 - 5/6 * exp(-v/4)}
  - {from: 4, to: 1, weight: 1 - exp(-v/2)}
  - {from: 4, to: 2, weight: exp(-v/2)}
  - {from: 4, to: 3, weight: 3/5 * exp(-v/2)}
  - {from: 4, to: 4, weight: 2/5 * exp(-v/2)}
estimator: {kind: value_iteration, discount_rate: 0.5}
