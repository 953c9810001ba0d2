# Table 1 of Zhou, Sun and Guan: the mean time until M/M/1/7 first loses an arrival.
seed: 2002
sweep: {lambda: [0.6, 0.72, 0.84, 0.96]}
passage: {until: overflow}
network: {kind: queue, arrival: {rate: lambda}, service: {rate: 1}, capacity: 7}
estimator: {kind: improved_standard_clock, replications: 3000}
