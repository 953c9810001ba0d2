name: optimize
seed: 1
description: The least work in progress for a fixed budget
parameters: {cut: 1.5, weld: 1.5, budget: 11}
optimize:
  minimize: wip
  over:
    cut: [1.1, 8]
    weld: [1.1, 8]
  subject_to: [cut + 4 * weld <= budget]
network:
  kind: tandem_line
  arrival: {rate: 1}
  stages:
  - name: cut
    service: {rate: cut}
  - name: weld
    service: {rate: weld}
estimator: {kind: exact}
