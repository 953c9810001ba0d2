name: queue
seed: 1
description: Waiting time against the number of tellers
parameters: {customers_per_hour: 12, minutes: 10, tellers: 3}
sweep:
  tellers: [3, 4, 5]
network:
  kind: queue
  arrival: {rate: customers_per_hour / 60}
  service: {mean: minutes}
  servers: tellers
