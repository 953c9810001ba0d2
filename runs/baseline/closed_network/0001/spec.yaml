name: closed_network
seed: 1
description: Response time of a server against its number of users
parameters: {users: 100, think: 5, cpu: 0.02, disk: 0.015}
sweep:
  users: {from: 50, to: 400, count: 8}
network:
  kind: queueing_network
  stations:
    desks: {servers: infinite}
    cpu: {servers: 2, discipline: ps}
    disk: {}
  classes:
    request:
      population: users
      route:
      - station: desks
        service: {dist: lognormal, mean: think, cv: 1}
      - name: compute
        station: cpu
        service: {mean: cpu}
        next: {read: 0.6}
      - name: read
        station: disk
        service: {mean: disk}
        next: {compute: 1}
estimator: {kind: exact}
