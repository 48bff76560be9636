id: risce_scorer
label: RIS Scorer
category: '[RIS]/Simulation'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: verbose
  label: Print
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: align
  label: Align
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: method
  label: Beamformer
  dtype: enum
  default: direct
  options: [direct, paper]
  option_labels: [Direct, The paper's]
  hide: part
- id: power
  label: Power
  dtype: enum
  default: equal
  options: [equal, water_filling]
  option_labels: [Equal, Water-filling]
  hide: part
- id: live
  label: Live
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: truth
  domain: message
- id: estimate
  domain: message
- id: weights
  domain: message

outputs:
- id: score
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.scorer(
        ${config},
        align=${align},
        method='${method}',
        power='${power}',
        verbose=${verbose},
        live=${live})

documentation: |-
  Judges each round against the channel model's truth: the cascade's NMSE over all active tones,
  and the rate beside those with perfect knowledge and with a random surface.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Print: A line for each round.
  - Align: First take out the common delay and phase. Needed after the preamble synchronizer.
  - Beamformer: The method to compare with.
  - Power: Water-filling can leave a weak stream's data without power.
  - Live: Under overload the newest message wins, and drops are counted. Otherwise none is lost.

  Inputs
  - truth: From the channel model.
  - estimate: From the estimator.
  - weights: From the beamformer.

  Outputs
  - score: Each round's figures.

file_format: 1
