# Spend a budget on the speeds of two machines.
description: The least work in progress for a fixed budget
seed: 1
parameters: {cut: 1.5, weld: 1.5, budget: 11}     # cut and weld are where the search starts
optimize:
  minimize: wip                                   # or an expression, such as wip + 2 * cut
  over: {cut: [1.1, 8], weld: [1.1, 8]}
  subject_to: [cut + 4 * weld <= budget]          # a constraint may use metrics too
network:
  kind: tandem_line
  arrival: {rate: 1}
  stages:
    - {name: cut, service: {rate: cut}}
    - {name: weld, service: {rate: weld}}
estimator: {kind: exact}                          # ipa works for any distributions
