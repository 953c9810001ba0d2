# Options for a workshop, compared on the same jobs. Times are in minutes.
description: Which change shortens the time through a workshop?
seed: 1
parameters: {saw: 8, weld: 17}
scenarios:                     # the others are compared with the first
  today: {}
  new blade: {saw: 7.9}        # a parameter
  third booth: {network.stages.2.servers: 3}   # or a dotted path, as for --set
  slower weld: {weld: 17.2}
show: [cycle_time, cycle_time.p95]   # the columns; the verdicts are about the first
network:
  kind: tandem_line
  arrival: {rate: 0.1}
  stages:
    - {name: saw, service: {dist: lognormal, mean: saw, cv: 0.4}}
    - {name: booths, servers: 2, service: {dist: lognormal, mean: weld, cv: 0.6}}
estimator: {kind: simulation}
