name: semi_markov
seed: 1
description: The running cost of a pump, and what it depends on
parameters: {life: 800, caught: 0.7, repair: 24}
network:
  kind: semi_markov
  states: [good, worn, service, failed]
  cost: {worn: 2, service: 20, failed: 150}
  transitions:
  - from: good
    to: worn
    probability: 1
    sojourn: {dist: weibull, shape: 2, scale: life}
  - from: worn
    to: service
    probability: caught
    sojourn: {dist: uniform, low: 0, high: 100}
  - from: worn
    to: failed
    probability: 1 - caught
    sojourn: {mean: 40}
  - from: service
    to: good
    probability: 1
    sojourn: {dist: gamma, mean: 4, cv: 0.3}
    lump: 300
  - from: failed
    to: good
    probability: 1
    sojourn: {dist: lognormal, mean: repair, cv: 1}
estimator: {kind: exact}
