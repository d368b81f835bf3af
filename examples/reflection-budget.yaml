# An invented budget for a complex reflection coefficient: truecover region --budget reflection-budget.yaml
inputs:
  - name: reading
    estimate: 0.2130-0.1045j
    u: [0.0012, 0.0016]
    correlation: 0.4
    dof: 5
  - name: directivity
    estimate: 0.0021+0.0008j
    covariance: [[6.4e-7, -1.5e-7], [-1.5e-7, 4.9e-7]]
    dof: 9
    sensitivity: -1
  - name: cable
    estimate: 0+0j
    half_width: 0.003
    distribution: rectangular
    sensitivity: 0.21-0.10j
