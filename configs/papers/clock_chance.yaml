# Table 2 of Zhou, Sun and Guan, with the normal approximation of their equation 18.
seed: 2002
parameters: {lambda: 0.6}
passage: {until: overflow, times: [100, 300, 500, 700, 900]}
network: {kind: queue, arrival: {rate: lambda}, service: {rate: 1}, capacity: 7}
estimator: {kind: improved_standard_clock, replications: 2000, passage_law: normal}
