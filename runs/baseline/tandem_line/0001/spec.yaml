name: tandem_line
seed: 1
description: Cut, weld and paint, with derivatives by means and by spreads
parameters: {lambda: 1, cut: 0.7, weld: 1.6, weld_cv: 0.8, paint: 0.6}
network:
  kind: tandem_line
  arrival: {rate: lambda}
  stages:
  - name: cut
    service: {dist: uniform, low: cut / 2, high: 1.5 * cut}
  - name: weld
    servers: 2
    service: {dist: gamma, mean: weld, cv: weld_cv}
  - name: paint
    service: {dist: lognormal, mean: paint, cv: 0.5}
estimator: {kind: ipa}
