# One queue: how many tellers does a bank need? Times are in minutes.
description: Waiting time against the number of tellers
seed: 1
parameters: {customers_per_hour: 12, minutes: 10, tellers: 3}
sweep: {tellers: [3, 4, 5]}   # one result for each value
network:
  kind: queue
  arrival: {rate: customers_per_hour / 60}
  service: {mean: minutes}    # exponential; or, say, {dist: lognormal, mean: minutes, cv: 0.5}
  servers: tellers
  # capacity: 10              # arrivals that find 10 customers inside are lost
# With no estimator, dsim picks one and says why.
