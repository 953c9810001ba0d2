# M/G/1 with gamma service, to validate IPA by a shape.
seed: 1
parameters: {lambda: 0.6, shape: 2.5, scale: 0.4}
network: {kind: queue, arrival: {rate: lambda}, service: {dist: gamma, shape: shape, scale: scale}}
estimator: {kind: ipa, customers: 100000}
