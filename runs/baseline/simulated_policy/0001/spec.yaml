name: simulated_policy
seed: 1
description: The best service rate for each queue length, learnt from sample paths
parameters: {lambda: 1, price: 2}
network:
  kind: decision_process
  states: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
  actions: {low: 0.1, high: 4}
  cost: i + price * v^2 + 30 * (i == 10)
  transitions:
  - {to: i + 1, where: i < 10, rate: lambda}
  - {to: i - 1, where: i > 0, rate: v}
estimator: {kind: simulated_policy_iteration}
