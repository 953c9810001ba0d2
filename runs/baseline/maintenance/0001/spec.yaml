name: maintenance
seed: 1
description: Readiness of equipment that is stored, inspected, repaired and used
network:
  kind: maintenance
  states:
    storage:
      sojourn: {dist: uniform, low: 120, high: 216}
      next: {storage: 0.1, inspection: 0.75, preparation: 0.15}
    inspection:
      sojourn: {dist: gamma, mean: 3, cv: 0.4}
      next: {storage: 0.55, servicing: 0.25, repair: 0.08, preparation: 0.12}
    servicing:
      sojourn: {dist: gamma, mean: 10, cv: 0.4}
      next: {storage: 1}
    repair:
      sojourn: {dist: lognormal, mean: 40, cv: 1}
      next: {storage: 0.7, preparation: 0.3}
    preparation:
      sojourn: {dist: deterministic, value: 2}
      next: {use: 1}
    use:
      sojourn: {mean: 5}
      next: {inspection: 0.6, preparation: 0.25, use: 0.15}
estimator: {kind: exact}
