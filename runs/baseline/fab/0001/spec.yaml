name: fab
seed: 1
description: A fab with rework, breakdowns and hot lots
parameters: {starts: 0.5, hot_share: 0.1, rework: 0.08, steppers: 2, repair: 6}
network:
  kind: queueing_network
  stations:
    litho:
      servers: steppers
      discipline: priority
      failures:
        up: {mean: 90}
        repair: {dist: gamma, mean: repair, cv: 0.7}
    etch:
      discipline: priority
      failures:
        up: {dist: weibull, shape: 1.5, scale: 150}
        repair: {mean: 4}
    furnace: {servers: 3}
    inspection: {capacity: 6}
  classes:
    regular:
      arrival: {dist: erlang, stages: 4, mean: 1 / (starts * (1 - hot_share))}
      priority: 2
      route:
      - station: furnace
        service: {dist: deterministic, value: 4}
      - name: expose 1
        station: litho
        service: {dist: lognormal, mean: 1.4, cv: 0.3}
      - station: inspection
        service: {mean: 0.4}
        next: {expose 1: rework, etch 1: 1 - rework}
      - name: etch 1
        station: etch
        service: {dist: triangular, low: 0.4, mode: 0.6, high: 1.1}
      - name: expose 2
        station: litho
        service: {dist: lognormal, mean: 1.5, cv: 0.3}
      - station: inspection
        service: {mean: 0.4}
        next: {expose 2: rework, etch 2: 1 - rework}
      - name: etch 2
        station: etch
        service: {dist: triangular, low: 0.4, mode: 0.6, high: 1.1}
    hot:
      arrival: {rate: starts * hot_share}
      priority: 1
      route:
      - station: furnace
        service: {dist: deterministic, value: 4}
      - name: expose 1
        station: litho
        service: {dist: lognormal, mean: 1.4, cv: 0.3}
      - station: inspection
        service: {mean: 0.4}
        next: {expose 1: rework, etch 1: 1 - rework}
      - name: etch 1
        station: etch
        service: {dist: triangular, low: 0.4, mode: 0.6, high: 1.1}
      - name: expose 2
        station: litho
        service: {dist: lognormal, mean: 1.5, cv: 0.3}
      - station: inspection
        service: {mean: 0.4}
        next: {expose 2: rework, etch 2: 1 - rework}
      - name: etch 2
        station: etch
        service: {dist: triangular, low: 0.4, mode: 0.6, high: 1.1}
estimator: {kind: simulation}
