# A pump that wears, fails and is repaired. Times are in hours.
description: The running cost of a pump, and what it depends on
seed: 1
parameters: {life: 800, caught: 0.7, repair: 24}
network:
  kind: semi_markov
  states: [good, worn, service, failed]
  cost: {worn: 2, service: 20, failed: 150}       # per hour
  transitions:                                    # or {file: transitions.csv}
    - {from: good, to: worn, probability: 1, sojourn: {dist: weibull, shape: 2, scale: life}}
    - {from: worn, to: service, probability: caught, sojourn: {dist: uniform, low: 0, high: 100}}
    - {from: worn, to: failed, probability: 1 - caught, sojourn: {mean: 40}}
    - {from: service, to: good, probability: 1, sojourn: {dist: gamma, mean: 4, cv: 0.3}, lump: 300}
    - {from: failed, to: good, probability: 1, sojourn: {dist: lognormal, mean: repair, cv: 1}}
# For the mean time to failure instead of the steady state:
# passage: {until: {state: failed}, times: [1000, 5000]}
estimator: {kind: exact}
