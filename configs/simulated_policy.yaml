# A queue with room for 10 jobs, in which a faster server costs more.
description: The best service rate for each queue length, learnt from sample paths
seed: 1
parameters: {lambda: 1, price: 2}
network:
  kind: decision_process
  states: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]      # i is the number itself
  actions: {low: 0.1, high: 4}
  cost: i + price * v^2 + 30 * (i == 10)          # holding, effort, and a penalty while full
  transitions:
    - {to: i + 1, where: i < 10, rate: lambda}
    - {to: i - 1, where: i > 0, rate: v}
estimator: {kind: simulated_policy_iteration}     # policy_iteration gives the exact optimum
