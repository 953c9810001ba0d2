name: decision_process
seed: 1
description: When to overhaul a machine
parameters: {overhaul: 60, breakdown: 300}
network:
  kind: decision_process
  states: [new, used, worn, broken]
  actions: [run, overhaul]
  cost: {used: 1, worn: 3, broken: 20}
  sojourn: {dist: weibull, shape: 2, scale: 20}
  transitions:
  - {from: new, action: run, to: used, probability: 1}
  - {from: used, action: run, to: worn, probability: 0.95}
  - {from: used, action: run, to: broken, probability: 0.05}
  - {from: worn, action: run, to: broken, probability: 1}
  - from: used
    action: overhaul
    to: new
    probability: 1
    lump: overhaul
    sojourn: {mean: 1}
  - from: worn
    action: overhaul
    to: new
    probability: 1
    lump: overhaul
    sojourn: {mean: 2}
  - from: broken
    action: overhaul
    to: new
    probability: 1
    lump: breakdown
    sojourn: {mean: 5}
estimator: {kind: policy_iteration}
