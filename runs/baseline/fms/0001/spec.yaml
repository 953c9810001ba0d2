name: fms
seed: 1
description: Four parts on twenty pallets, with one transporter
parameters: {pallets: 20, transport: 8}
network:
  kind: fms
  pallets: pallets
  transport:
    station: 9
    service: {mean: transport}
  parts:
    A1:
      share: 0.25
      route:
      - station: 3
        service: {mean: 200}
      - station: 4
        service: {mean: 87.65}
      - station: 2
        service: {mean: 14}
      - station: 8
        service: {mean: 10}
      - station: 10
        service: {mean: 5}
    A2:
      share: 0.25
      route:
      - station: 1
        service: {mean: 30}
      - station: 6
        service: {mean: 60}
      - station: 7
        service: {mean: 40}
      - station: 2
        service: {mean: 30}
      - station: 5
        service: {mean: 84.61}
      - station: 2
        service: {mean: 15}
      - station: 8
        service: {mean: 20}
      - station: 10
        service: {mean: 5}
    A3:
      share: 0.25
      route:
      - station: 1
        service: {mean: 90}
      - station: 4
        service: {mean: 39.6}
      - station: 2
        service: {mean: 45}
      - station: 4
        service: {mean: 92.08}
      - station: 5
        service: {mean: 143.1}
      - station: 6
        service: {mean: 60}
      - station: 7
        service: {mean: 85}
      - station: 2
        service: {mean: 15}
      - station: 8
        service: {mean: 45}
      - station: 10
        service: {mean: 5}
    A4:
      share: 0.25
      route:
      - station: 1
        service: {mean: 60}
      - station: 4
        service: {mean: 60.6}
      - station: 4
        service: {mean: 43.64}
      - station: 5
        service: {mean: 83.58}
      - station: 2
        service: {mean: 5}
      - station: 8
        service: {mean: 15}
      - station: 10
        service: {mean: 5}
estimator: {kind: product_form_fit, rates: mean_time}
