# A line with a product form, to validate IPA in steady state.
seed: 1
parameters: {lambda: 1, s1: 1.5, s2: 0.7, s3: 1.8}
network:
  kind: tandem_line
  arrival: {rate: lambda}
  stages:
    - {servers: 2, service: {mean: s1}}
    - {service: {mean: s2}}
    - {servers: 3, service: {mean: s3}}
estimator: {kind: ipa, customers: 100000}
