# Table 3 of Zhou, Sun and Guan: the mean number in M/M/1, from one run of 2,000 cycles.
seed: 2002
sweep: {lambda: [0.6, 0.72, 0.84, 0.96]}
network: {kind: queue, arrival: {rate: lambda}, service: {rate: 1}}
estimator: {kind: improved_standard_clock, cycles: 2000, replications: 1}
