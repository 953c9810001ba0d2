# Where to put ten places in a line of four machines. A capacity counts the part in the machine.
description: The places for buffers that give the most throughput
seed: 1
parameters: {drill: 1, mill: 1, wash: 1}          # any start will do
optimize:
  maximize: throughput
  over: {drill: [1, 8], mill: [1, 8], wash: [1, 8]}   # each sets a count, so it takes whole values
  subject_to: [drill + mill + wash == 10]
network:
  kind: tandem_line
  arrival: saturated
  stages:
    - {name: saw, service: {dist: lognormal, mean: 0.8, cv: 0.6}}
    - {name: drill, service: {dist: lognormal, mean: 1, cv: 0.8}, capacity: drill}
    - {name: mill, service: {dist: lognormal, mean: 0.95, cv: 0.8}, capacity: mill}
    - {name: wash, service: {dist: lognormal, mean: 0.7, cv: 0.4}, capacity: wash}
estimator: {kind: simulation, customers: 5000}
