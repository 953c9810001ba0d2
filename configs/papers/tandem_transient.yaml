# Liu and Tu's own question: the mean time in system of N customers who start from empty.
seed: 1
parameters: {gap: 1, shape: 1.5, mean: 2.4}
network:
  kind: tandem_line
  arrival: {dist: uniform, low: 0, high: 2 * gap}
  stages:
    - {servers: 2, service: {dist: weibull, shape: shape, scale: 1.8}}
    - {servers: 3, service: {dist: lognormal, mean: mean, cv: 0.8}}
estimator: {kind: ipa, customers: 100, warmup: 0, replications: 5000}
