name: scenarios
seed: 1
description: Which change shortens the time through a workshop?
parameters: {saw: 8, weld: 17}
scenarios:
  today: {}
  new blade: {saw: 7.9}
  third booth: {network.stages.2.servers: 3}
  slower weld: {weld: 17.2}
show: [cycle_time, cycle_time.p95]
network:
  kind: tandem_line
  arrival: {rate: 0.1}
  stages:
  - name: saw
    service: {dist: lognormal, mean: saw, cv: 0.4}
  - name: booths
    servers: 2
    service: {dist: lognormal, mean: weld, cv: 0.6}
estimator: {kind: simulation}
